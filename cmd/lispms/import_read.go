package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/tool/importer"
	"github.com/lispms/lispms/internal/yamlconf"
)

const maxImportFile = 64 << 20

// errorWithLine splits a message such as "line 7: the comment never ends".
var errorWithLine = regexp.MustCompile(`(?s)^(?:line (\d+): )?(.*)$`)

// readImport returns the objects of the files, checked, and prints their notes.
func readImport(c *cli.Context, paths []string) (apitypes.Import, error) {
	batch := importer.Batch{KeysOptional: c.Bool("generate-keys"), WithCustomers: c.Bool("with-customers")}
	var names []string
	for _, path := range paths {
		name := importName(path)
		if err := addImport(c, &batch, path, name); err != nil {
			return apitypes.Import{}, importProblems(name, err)
		}
		names = append(names, name)
	}
	result := batch.Finish()
	for _, note := range result.Notes {
		fmt.Fprintln(c.App.ErrWriter, yamlconf.Problem{File: note.File, Line: note.Line, Message: plain(note.Message)})
	}
	if err := keepExistingCustomers(c, result); err != nil {
		return apitypes.Import{}, err
	}
	name := strings.Join(names, ", ")
	objects := apitypes.Import(result.Set)
	if len(objects.Customers)+len(objects.Sites)+len(objects.Subscribers)+len(objects.Mappings) == 0 {
		return objects, importProblems(name, errors.New("found no site, subscriber or static mapping that can be imported"))
	}
	check := objects.Check
	if batch.KeysOptional {
		check = objects.CheckWithoutSecrets
	}
	if err := check(); err != nil {
		return objects, importProblems(name, err)
	}
	return objects, nil
}

func importName(path string) string { return either(path == "-", "(standard input)", plain(path)) }

func addImport(c *cli.Context, batch *importer.Batch, path, name string) error {
	text, err := importText(c.App.Reader, path)
	if err != nil {
		return err
	}
	var reported time.Time
	total := bytes.Count(text, []byte("\n"))
	return batch.Add(text, importer.Options{
		File:   name,
		Syntax: c.String("syntax"),
		ParseOwn: func(text []byte) (object.Set, error) {
			parse := config.ParseObjects
			if batch.KeysOptional {
				parse = config.ParseObjectsWithoutSecrets
			}
			objects, err := parse(text, filepath.Dir(path))
			if err == nil {
				warn(c, apitypes.Texts(objects.Review())...)
			}
			return objects, err
		},
		Progress: func(lines int) {
			if lines >= 10_000 && time.Since(reported) >= time.Second {
				reported = time.Now()
				fmt.Fprintf(c.App.ErrWriter, "%s: read %d of %d lines\n", name, lines, max(lines, total))
			}
		},
	})
}

func importText(stdin io.Reader, path string) ([]byte, error) {
	if path == "-" {
		return files.ReadAll(stdin, maxImportFile)
	}
	return files.Read(path, maxImportFile)
}

// importProblems gives any error the form FILE:LINE: message.
func importProblems(name string, err error) error {
	problems, listed := errors.AsType[yamlconf.Problems](err)
	if !listed {
		parts := errorWithLine.FindStringSubmatch(err.Error())
		line, _ := strconv.Atoi(parts[1]) // zero if it has none
		problems = yamlconf.Problems{{Line: line, Message: parts[2]}}
		err = problems
	}
	for i, p := range problems {
		problems[i].File = name
		problems[i].Message = plain(p.Message)
	}
	return err // which shares the problems, and knows how to list them
}
