package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// MappingPath is the path of a static mapping.
type MappingPath struct {
	EID string `path:"eid" maxLength:"128" example:"198.51.100.128/25"`
	InInstance
}

type mappingFilter struct {
	Paging
	Query string `query:"q" maxLength:"256" doc:"Part of an EID or description, or an EID that overlaps it."`
}

type putMappingInput struct {
	MappingPath
	Conditions
	Body apitypes.Mapping
}

type deleteMappingInput struct {
	MappingPath
	Conditions
}

func (h *Handler) mappings() resource[object.Mapping] {
	return resource[object.Mapping]{
		Handler:    h,
		noun:       "mapping",
		collection: func(c *catalog.Contents) catalog.Collection[object.Mapping] { return c.Mappings },
		batch:      func(c []catalog.Change[object.Mapping]) catalog.Batch { return catalog.Batch{Mappings: c} },
	}
}

func (h *Handler) routeMappings() {
	const path = "/mappings/{eid}"
	get(h, access.Read, "/mappings", "list-mappings", "List static mappings", h.listMappings)
	huma.Register(h.huma, h.mappings().getOperation(access.Read, path), h.getMapping)
	huma.Register(h.huma, h.mappings().putOperation(access.Write, path), h.putMapping)
	huma.Register(h.huma, operation(access.Write, http.MethodDelete, path, "delete-mapping", "Delete a static mapping"), h.deleteMapping)
}

func (h *Handler) listMappings(ctx context.Context, in *mappingFilter) (apitypes.Page[apitypes.Mapping], error) {
	sought, _ := lisp.ParseEID(in.Query) // not valid if the query is other text
	show := func(key string, o *catalog.Object[object.Mapping]) (apitypes.Mapping, bool) {
		eid, _ := lisp.ParseEID(key)
		return showMapping(o), mentions(in.Query, key, o.Doc.Description) || finds(sought, eid)
	}
	page, err := list(ctx, h.mappings(), &in.Paging, show)
	page.Warnings = object.HostBits(in.Query)
	return page, err
}

func (h *Handler) getMapping(ctx context.Context, in *MappingPath) (*withETag[apitypes.Mapping], error) {
	eid, err := in.eid("path.eid", in.EID)
	if err != nil {
		return nil, err
	}
	o, err := h.mappings().find(ctx, eid.String())
	if err != nil {
		return nil, err
	}
	mapping := showMapping(o)
	mapping.Warnings = object.HostBits(in.EID)
	return &withETag[apitypes.Mapping]{http.StatusOK, mapping.ETag, mapping}, nil
}

func (h *Handler) putMapping(ctx context.Context, in *putMappingInput) (*withETag[apitypes.Mapping], error) {
	doc := in.Body.Mapping
	eid, err := in.eid("path.eid", in.EID)
	if err != nil {
		return nil, err
	}
	if in.Instance == "" && eid.Instance() == 0 {
		eid = eid.WithInstance(doc.Instance)
	}
	inBody, _ := lisp.ParseEID(doc.EID)
	otherEID := doc.EID != "" && inBody != eid && inBody != eid.WithInstance(0)
	otherInstance := doc.Instance != 0 && doc.Instance != eid.Instance()
	if otherEID || otherInstance {
		return nil, invalid("body.eid", "expected the EID and instance of the path, or none")
	}
	doc.EID, doc.Instance = apitypes.SplitEID(eid)
	addWarnings(ctx, object.HostBits(in.EID, in.Body.EID)...)
	replace := func(*object.Mapping) (*object.Mapping, error) { return &doc, nil }
	o, status, err := h.mappings().write(ctx, eid.String(), in.Conditions, replace)
	if err != nil {
		return nil, err
	}
	mapping := showMapping(o)
	return &withETag[apitypes.Mapping]{status, mapping.ETag, mapping}, nil
}

func (h *Handler) deleteMapping(ctx context.Context, in *deleteMappingInput) (*deleted, error) {
	eid, err := in.eid("path.eid", in.EID)
	if err != nil {
		return nil, err
	}
	addWarnings(ctx, object.HostBits(in.EID)...)
	return &deleted{}, h.mappings().remove(ctx, eid.String(), in.Conditions)
}

func showMapping(o *catalog.Object[object.Mapping]) apitypes.Mapping {
	return apitypes.Mapping{Mapping: o.Doc, Meta: metaOf(o)}
}
