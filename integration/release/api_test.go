package release_test

import (
	"encoding/json"
	"net/http"
	"path"
	"strings"
	"testing"
)

// openAPI is the part of an OpenAPI document that names routes and fields.
type openAPI struct {
	// Paths holds operations by path and method.
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]*schema }
}

type operation struct {
	Parameters  []struct{ Name, In string }
	RequestBody body
	Responses   map[string]body
}

type body struct {
	// Content is by media type.
	Content map[string]struct{ Schema *schema }
}

type schema struct {
	Ref string `json:"$ref"`
	// Type is a name, or a list of a name and "null".
	Type       json.RawMessage
	Properties map[string]*schema
	Items      *schema
	OneOf      []*schema
}

// The API makes its document from the routes and types that it serves.
func TestAPIRoutesAndFields(t *testing.T) {
	admin := newShell(t).serve("data", listenAt("@1"))
	status, text := admin.get("/api/v1/openapi.json")
	if status != http.StatusOK {
		t.Fatalf("got status %d: %s", status, text)
	}
	var document openAPI
	must(t, json.Unmarshal([]byte(text), &document))
	var facts []string
	for route, operations := range document.Paths {
		for method, op := range operations {
			facts = append(facts, document.operationFacts(route+" "+strings.ToUpper(method), op)...)
		}
	}
	compareWithRecord(t, "api", facts)
}

func (d openAPI) operationFacts(route string, op operation) []string {
	facts := []string{route}
	for _, parameter := range op.Parameters {
		facts = append(facts, route+" "+parameter.In+" "+parameter.Name)
	}
	for _, content := range op.RequestBody.Content {
		facts = append(facts, d.schemaFacts(route+" request ", content.Schema)...)
	}
	for status, response := range op.Responses {
		lead := route + " " + status + " "
		if status == "default" {
			lead = "error " // which is the same on every route
		}
		for _, content := range response.Content {
			facts = append(facts, d.schemaFacts(lead, content.Schema)...)
		}
	}
	return facts
}

// schemaFacts names each field by its path, since the names of schemas are not on the wire.
func (d openAPI) schemaFacts(at string, s *schema) (facts []string) {
	if s == nil {
		return nil
	}
	if s.Ref != "" {
		return d.schemaFacts(at, d.Components.Schemas[path.Base(s.Ref)])
	}
	for name, property := range s.Properties {
		facts = append(facts, d.schemaFacts(at+"."+name, property)...)
	}
	for _, alternative := range s.OneOf {
		facts = append(facts, d.schemaFacts(at, alternative)...)
	}
	facts = append(facts, d.schemaFacts(at+"[]", s.Items)...)
	if len(facts) == 0 {
		kind, _, _ := strings.Cut(strings.TrimLeft(string(s.Type), `["`), `"`)
		facts = append(facts, strings.TrimSpace(at+" "+kind))
	}
	return facts
}
