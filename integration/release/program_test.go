package release_test

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// patience bounds every wait for something that must happen.
const patience = 30 * time.Second

var source = flag.String("source", "", "examine the checkout in this `folder`, in place of this one")

var build struct {
	once   sync.Once
	dir    string
	output []byte
	err    error
}

func TestMain(m *testing.M) {
	code := m.Run()
	_ = os.RemoveAll(build.dir)
	os.Exit(code)
}

func sourceRoot(t *testing.T) string {
	if *source != "" {
		return *source
	}
	return testenv.ModuleRoot(t)
}

// sourceFiles lists the product's Go files. Since go test watches the folders
// that a test reads, this also keeps it from reusing a pass after a change.
func sourceFiles(t *testing.T) (paths []string) {
	root := sourceRoot(t)
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != root && (strings.HasPrefix(entry.Name(), ".") || entry.Name() == "testkit"):
			return filepath.SkipDir
		case strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go"):
			paths = append(paths, path)
		}
		return nil
	}))
	return paths
}

// binary returns the path of lispms, which is built once.
func binary(t *testing.T) string {
	t.Helper()
	root := sourceRoot(t)
	build.once.Do(func() {
		sourceFiles(t)
		build.dir, build.err = os.MkdirTemp("", "lispms-release")
		if build.err == nil {
			cmd := exec.Command("go", "build", "-buildvcs=false", "-o", build.dir, "./cmd/lispms")
			cmd.Dir = root
			build.output, build.err = cmd.CombinedOutput()
		}
	})
	if build.err != nil {
		t.Fatalf("building lispms: %v\n%s", build.err, build.output)
	}
	return filepath.Join(build.dir, "lispms")
}

// shell runs lispms in a folder of its own. In its command lines and files,
// "@N" stands for host N of a loopback network of its own.
type shell struct {
	t       *testing.T
	dir     string
	network string
}

func newShell(t *testing.T) *shell {
	t.Parallel()
	network := fmt.Sprintf("127.%d.%d.", 240+rand.N(15), rand.N(256))
	return &shell{t: t, dir: t.TempDir(), network: network}
}

func (s *shell) expand(text string) string { return strings.ReplaceAll(text, "@", s.network) }

func (s *shell) write(name, text string) {
	must(s.t, os.WriteFile(filepath.Join(s.dir, name), []byte(s.expand(text)), 0o600))
}

func (s *shell) command(line string) *exec.Cmd {
	program := binary(s.t)
	ctx, cancel := context.WithTimeout(context.Background(), 4*patience)
	s.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, strings.Fields(s.expand(line))...)
	cmd.Dir = s.dir
	// Nothing is inherited, since LISPMS_SERVER would name someone's real server.
	cmd.Env = []string{"TMPDIR=" + s.dir}
	return cmd
}

// run returns the standard output of a command that must end with the exit code.
func (s *shell) run(code int, line string) string {
	s.t.Helper()
	var stderr bytes.Buffer
	cmd := s.command(line)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != code {
		s.t.Fatalf("lispms %s: got %v, want exit code %d\n%s", line, err, code, &stderr)
	}
	return string(stdout)
}

// start returns the standard output of a command that runs until the test ends.
func (s *shell) start(line string, stderr io.Writer) io.Reader {
	s.t.Helper()
	cmd := s.command(line)
	cmd.Stderr = stderr
	stdout, err := cmd.StdoutPipe()
	must(s.t, err)
	must(s.t, cmd.Start())
	s.t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended already
		_ = cmd.Wait()
	})
	return stdout
}

// serve starts a server that keeps its data in a folder, and returns its admin listener.
func (s *shell) serve(dataDir, config string) listener {
	s.t.Helper()
	s.write(dataDir+".yaml", "data_dir: "+dataDir+"\n"+config)
	s.run(0, "check "+dataDir+".yaml")
	s.start("serve --log-level error --config "+dataDir+".yaml", s.t.Output())
	admin := listener{t: s.t, client: &http.Client{Timeout: patience}}
	eventually(s.t, "the server to start", func() bool {
		url, _ := os.ReadFile(filepath.Join(s.dir, dataDir, "admin.url")) // it is not there at first
		admin.url = strings.TrimSpace(string(url))
		status, _ := admin.get("/metrics") // /healthz answers too early, and a node without its etcd is never ready
		return status == http.StatusOK
	})
	token, err := os.ReadFile(filepath.Join(s.dir, dataDir, "admin.token"))
	must(s.t, err)
	admin.token = strings.TrimSpace(string(token))
	return admin
}

// listener is the admin listener of a server or a router.
type listener struct {
	t      *testing.T
	client *http.Client
	url    string
	token  string
}

// get returns the status 0 if there is no answer.
func (l listener) get(path string) (status int, body string) {
	l.t.Helper()
	request, err := http.NewRequest(http.MethodGet, l.url+path, nil)
	must(l.t, err)
	request.Header.Set("Authorization", "Bearer "+l.token)
	response, err := l.client.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(l.t, err)
	return response.StatusCode, string(text)
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
