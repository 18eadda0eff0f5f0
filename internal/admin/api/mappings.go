package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// MappingPath is the path of a static mapping.
type MappingPath struct {
	EID string `path:"eid" maxLength:"128" example:"198.51.100.128/25"`
	InInstance
}

func (p *MappingPath) key() (string, error) {
	eid, err := p.eid("path.eid", p.EID)
	return eid.String(), err
}

func showMapping(o *catalog.Object[object.Mapping]) Mapping {
	return Mapping{Mapping: o.Doc, Meta: metaOf(o)}
}

func (h *Handler) routeMappings() {
	const path = "/mappings/{eid}"
	mappings := resource[object.Mapping]{
		Handler: h, noun: "mapping",
		shelf: func(c *catalog.Contents) catalog.Shelf[object.Mapping] { return c.Mappings },
		batch: func(c []catalog.Change[object.Mapping]) catalog.Batch { return catalog.Batch{Mappings: c} },
	}
	type filter struct {
		Paging
		Query string `query:"q" maxLength:"256" doc:"Part of an EID or description."`
	}
	get(h, "/mappings", "list-mappings", "List static mappings", func(in *filter) (Page[Mapping], error) {
		return list(mappings, &in.Paging, func(key string, o *catalog.Object[object.Mapping]) (Mapping, bool) {
			return showMapping(o), mentions(in.Query, key, o.Doc.Description)
		})
	})
	routeGet(mappings, path, (*MappingPath).key, showMapping)
	type put struct {
		MappingPath
		Conditions
		Body Mapping
	}
	huma.Register(h.huma, mappings.putOperation(path), func(ctx context.Context, in *put) (*tagged[Mapping], error) {
		doc := in.Body.Mapping
		eid, err := in.eid("path.eid", in.EID)
		if err != nil {
			return nil, err
		}
		if in.Instance == "" && eid.Instance() == 0 {
			eid = eid.WithInstance(doc.Instance)
		}
		inBody, _ := lisp.ParseEID(doc.EID)
		if doc.EID != "" && inBody != eid && inBody != eid.WithInstance(0) || doc.Instance != 0 && doc.Instance != eid.Instance() {
			return nil, invalid("body.eid", "expected the EID and instance of the path, or none")
		}
		doc.EID, doc.Instance = split(eid)
		o, status, err := mappings.put(ctx, eid.String(), in.Conditions, func(*object.Mapping) (object.Mapping, error) { return doc, nil })
		return answerWith(o, status, err, showMapping)
	})
	type remove struct {
		MappingPath
		Conditions
	}
	huma.Register(h.huma, operation(http.MethodDelete, path, "delete-mapping", "Delete a static mapping"), func(ctx context.Context, in *remove) (*struct{}, error) {
		key, err := in.key()
		if err != nil {
			return nil, err
		}
		return mappings.remove(ctx, key, in.Conditions)
	})
}
