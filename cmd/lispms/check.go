package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/yamlconf"
)

func checkCommand() *cli.Command {
	return &cli.Command{
		Name:      "check",
		Usage:     "check a configuration file without starting anything",
		ArgsUsage: "[FILE]",
		Description: "Each problem is printed as file:line: key: what was expected.\n" +
			"Warnings are about overlaps, host bits, doubtful keys and subscribers that shadow each other.\n" +
			"The file is also compared with the objects stored in its data_dir, which is only read.\n\n" +
			examples("lispms check lispms.yaml", "lispms check --config lispms.yaml --json"),
		Flags:  []cli.Flag{configFlag(), jsonFlag(), switchFlag("strict", "treat warnings as problems")},
		Action: check,
	}
}

type checkResult struct {
	File        string             `json:"file"`
	Valid       bool               `json:"valid"`
	Customers   int                `json:"customers"`
	Sites       int                `json:"sites"`
	Subscribers int                `json:"subscribers"`
	Mappings    int                `json:"mappings"`
	Problems    []yamlconf.Problem `json:"problems"`
	Warnings    []yamlconf.Problem `json:"warnings"`
	Stored      storedCheck        `json:"stored_objects"`
}

func check(c *cli.Context) error {
	path := cmp.Or(c.String("config"), c.Args().First())
	if path == "" || c.NArg() > 1 || (c.NArg() == 1 && c.IsSet("config")) {
		return usageError(c, "expected one file to check")
	}
	cfg, err := config.Load(path)
	result := checkResult{File: path, Valid: err == nil, Problems: []yamlconf.Problem{}, Warnings: []yamlconf.Problem{}}
	result.Stored.Reason = "the file has problems"
	problems, ok := errors.AsType[yamlconf.Problems](err)
	if ok {
		result.Problems = problems
	} else if err == nil {
		result.Customers = len(cfg.Customers)
		result.Sites = len(cfg.Sites)
		result.Subscribers = len(cfg.Subscribers)
		result.Mappings = len(cfg.Mappings)
		result.Warnings = append(result.Warnings, cfg.Review(path, time.Now())...)
		result.Stored, problems = compareWithStored(c.Context, cfg)
		if len(problems) > 0 {
			yamlconf.Locate(path, problems)
			result.Valid = false
			result.Problems = problems
			err = problems
		}
	}
	if err == nil && c.Bool("strict") && len(result.Warnings) > 0 {
		result.Valid = false
		err = yamlconf.Problems(result.Warnings)
	}
	if c.Bool("json") {
		return errors.Join(err, printJSON(c, result))
	}
	if err == nil {
		printWarnings(c, result.Warnings)
		if !result.Stored.Compared {
			fmt.Fprintln(c.App.ErrWriter, "Not compared with stored objects:", plainLines(result.Stored.Reason))
		}
		owners := either(result.Customers > 0, fmt.Sprintf("customers: %d, ", result.Customers), "")
		_, err = fmt.Fprintf(c.App.Writer, "%s is valid (%ssites: %d, subscribers: %d, static mappings: %d)\n",
			path, owners, result.Sites, result.Subscribers, result.Mappings)
	}
	return err
}
