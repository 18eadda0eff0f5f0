package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/tool/importer"
	"github.com/lispms/lispms/internal/yamlconf"
)

const (
	ownSyntax     = "lispms"
	maxImportFile = 64 << 20
)

var (
	// ownStart matches JSON, and YAML whose first key is ours and is no spreadsheet's title.
	ownStart = regexp.MustCompile(`(?i)\A(\s|#.*\n|---|%YAML.*\n)*(\{|"?(data.?dir"? *:|(sites|subscribers|mappings|listen|limits|admin|dns)"? *:\s*([\[{#&-]|\n +\S)))`)
	// ownSettings matches the keys that configure the server itself.
	ownSettings = regexp.MustCompile(`(?im)(^|")(listen|limits|admin|dns|data.?dir)"? *:`)
	linedError  = regexp.MustCompile(`(?s)^(?:line (\d+): )?(.*)$`)
)

// readImport returns a file's objects, checked, and prints its notes.
func readImport(c *cli.Context, path string) (apitypes.Import, error) {
	name := plain(path)
	if path == "-" {
		name = "(standard input)"
	}
	result, err := parseImport(c, path, name)
	if err != nil {
		return apitypes.Import{}, importProblems(name, err)
	}
	for _, note := range result.Notes {
		fmt.Fprintln(c.App.ErrWriter, yamlconf.Problem{File: name, Line: note.Line, Message: plain(note.Message)})
	}
	objects := apitypes.Import{Sites: result.Sites, Subscribers: result.Subscribers, Mappings: result.Mappings}
	if len(objects.Sites)+len(objects.Subscribers)+len(objects.Mappings) == 0 {
		return objects, importProblems(name, errors.New("found no site, subscriber or static mapping that can be imported"))
	}
	if err := objects.Check(); err != nil {
		return objects, importProblems(name, err)
	}
	return objects, nil
}

func parseImport(c *cli.Context, path, name string) (*importer.Result, error) {
	text, err := importText(c.App.Reader, path)
	if err != nil {
		return nil, err
	}
	syntax := c.String("syntax")
	if syntax == ownSyntax || syntax == "" && ownStart.Match(text) {
		return parseOwn(text, filepath.Dir(path))
	}
	var reported time.Time
	total := bytes.Count(text, []byte("\n"))
	return importer.Read(text, importer.Options{Syntax: syntax, Progress: func(lines int) {
		if lines >= 10_000 && time.Since(reported) >= time.Second {
			reported = time.Now()
			fmt.Fprintf(c.App.ErrWriter, "%s: read %d of %d lines\n", name, lines, max(lines, total))
		}
	}})
}

func importText(stdin io.Reader, path string) ([]byte, error) {
	if path != "-" {
		return files.Read(path, maxImportFile)
	}
	raw, err := io.ReadAll(io.LimitReader(stdin, maxImportFile+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxImportFile {
		return nil, fmt.Errorf("larger than the limit of %d bytes", maxImportFile)
	}
	return files.Decode(raw)
}

func parseOwn(text []byte, dir string) (*importer.Result, error) {
	cfg, err := config.ParseObjects(text, dir)
	if err != nil {
		return nil, err
	}
	result := &importer.Result{Syntax: ownSyntax, Sites: cfg.Sites, Subscribers: cfg.Subscribers, Mappings: cfg.Mappings}
	if at := ownSettings.FindIndex(text); at != nil {
		result.Notes = []importer.Note{{
			Line:    1 + bytes.Count(text[:at[0]], []byte("\n")),
			Message: "the server's own settings are left out; only sites, subscribers and mappings are imported",
		}}
	}
	return result, nil
}

// importProblems gives any error the form FILE:LINE: message.
func importProblems(name string, err error) yamlconf.Problems {
	problems, listed := errors.AsType[yamlconf.Problems](err)
	if !listed {
		parts := linedError.FindStringSubmatch(err.Error())
		line, _ := strconv.Atoi(parts[1]) // zero if it has none
		problems = yamlconf.Problems{{Line: line, Message: parts[2]}}
	}
	for i, p := range problems {
		problems[i].File, problems[i].Message = name, plain(p.Message)
	}
	return problems
}
