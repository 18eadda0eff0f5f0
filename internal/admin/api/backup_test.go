package api

import (
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/usage"
	"github.com/lispms/lispms/internal/tool/backup"
)

func TestBackupOutlastsTheServersWriteTimeout(t *testing.T) {
	h := handlerWith(t, 1)
	h.Usage = usage.New(h.DB, h.Authority, time.Now())
	server := httptest.NewUnstartedServer(h)
	server.Config.WriteTimeout = time.Nanosecond
	server.Start()
	defer server.Close()
	request, err := http.NewRequest(http.MethodGet, server.URL+apitypes.Prefix+"/backup", nil)
	check(t, err)
	request.Header.Set("Authorization", "Bearer token")
	response, err := server.Client().Do(request)
	check(t, err)
	defer response.Body.Close()
	_, err = backup.Save(filepath.Join(t.TempDir(), "copy"), func(w io.Writer) error {
		_, err := io.Copy(w, response.Body)
		return err
	})
	check(t, err)
}
