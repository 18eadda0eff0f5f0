package api

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

type importInput struct {
	Replace bool `query:"replace" doc:"Replace objects that exist and differ, in place of refusing the import."`
	Body    apitypes.Import
}

func (h *Handler) routeImport() {
	op := operation(http.MethodPost, "/import", "import", "Create many objects, all or none")
	op.MaxBodyBytes = apitypes.MaxImportSize
	op.BodyReadTimeout = time.Minute
	huma.Register(h.huma, op, func(ctx context.Context, in *importInput) (*body[apitypes.Imported], error) {
		done, err := h.importAll(ctx, in)
		return &body[apitypes.Imported]{done}, withStatus(err)
	})
}

func (h *Handler) importAll(ctx context.Context, in *importInput) (done apitypes.Imported, err error) {
	if err := in.Body.Check(); err != nil {
		return done, err
	}
	h.writing.Lock()
	defer h.writing.Unlock()
	if err := h.catchUp(); err != nil {
		return done, err
	}
	plan := h.Catalog.Contents().PlanImport(object.Set(in.Body), in.Replace)
	if len(plan.Obstacles) > 0 {
		return done, refuseImport(plan.Obstacles)
	}
	done.Sites = apitypes.ImportCounts(plan.Sites)
	done.Subscribers = apitypes.ImportCounts(plan.Subscribers)
	done.Mappings = apitypes.ImportCounts(plan.Mappings)
	return done, h.commit(ctx, plan.Batch)
}

func refuseImport(obstacles []catalog.Obstacle) error {
	e := fail(http.StatusConflict, "nothing was changed: objects that exist with other settings: %d", len(obstacles))
	for _, o := range obstacles[:min(len(obstacles), maxFieldErrors)] {
		reason := "it exists already; import with --replace (replace=true) to overwrite it"
		if o.InFile {
			reason = catalog.ErrInFile.Error()
		}
		e.Errors = append(e.Errors, apitypes.FieldError{
			Location: fmt.Sprintf("body.%ss[%d]", o.Kind, o.Index),
			Message:  fmt.Sprintf("%s %q: %s", o.Kind, o.Key, reason),
		})
	}
	return e
}
