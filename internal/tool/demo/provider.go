package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/internal/ms/node"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// Access says how to reach a demonstration that stays up. Its JSON is that of
// "lispms demo --keep --json".
type Access struct {
	// Console is a link that signs in.
	Console  string `json:"console"`
	URL      string `json:"url"`
	Token    string `json:"token"`
	DataDir  string `json:"data_dir"`
	Resolver string `json:"resolver"`
	Relay    string `json:"relay"`
}

// Keep runs a small provider with its customers' traffic until ctx ends, and
// leaves nothing behind. It calls ready once there is something to see.
func Keep(ctx context.Context, log *slog.Logger, ready func(Access) error) (err error) {
	dir, err := os.MkdirTemp("", "lispms-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	routers, err := openScriptedRouters()
	if err != nil {
		return err
	}
	defer routers.close()
	server, err := node.Start(loopbackConfig(dir), node.Options{
		Log:            log,
		ETRDataPort:    routers.port,
		ETRControlPort: routers.port,
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	routers.resolver = server.Addrs(lisp.ControlPlane)[0]
	routers.relay = server.Addrs(lisp.DataPlane)[0]

	token, err := os.ReadFile(filepath.Join(dir, datadir.TokenFile))
	if err != nil {
		return err
	}
	access := Access{
		URL:      "http://" + server.AdminAddr(),
		Token:    strings.TrimSpace(string(token)),
		DataDir:  dir,
		Resolver: routers.resolver.String(),
		Relay:    routers.relay.String(),
	}
	access.Console = access.URL + "/#token=" + access.Token
	scenario := &scenario{routers: routers, secret: rand.Text()}
	if err := scenario.createObjects(access); err != nil {
		return err
	}

	ticker := time.NewTicker(time.Second / stepsPerSecond)
	defer ticker.Stop()
	for step := 0; ; step++ {
		scenario.play(step)
		if step == openingSteps {
			if err := ready(access); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

// put goes through the API, so that the object can be edited and is in the audit log.
func put[T object.Site | object.Subscriber | object.Mapping](a Access, path string, doc T) error {
	body, err := json.Marshal(doc)
	if err != nil {
		return err
	}
	request, err := http.NewRequest(http.MethodPut, a.URL+"/api/v1/"+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+a.Token)
	request.Header.Set("Content-Type", "application/json")
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusCreated {
		problem, _ := io.ReadAll(response.Body)
		return fmt.Errorf("adding %s: %s: %s", path, response.Status, problem)
	}
	return nil
}
