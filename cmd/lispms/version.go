package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/urfave/cli/v2"
)

func versionCommand() *cli.Command {
	return &cli.Command{
		Name:        "version",
		Usage:       "print the version",
		Description: examples("lispms version", "lispms version --json"),
		Flags:       []cli.Flag{jsonFlag()},
		Action:      printVersion,
	}
}

type build struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func buildVersion() string {
	info, ok := debug.ReadBuildInfo()
	if ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func printVersion(c *cli.Context) error {
	this := build{Version: buildVersion(), Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if c.Bool("json") {
		return printJSON(c, this)
	}
	_, err := fmt.Fprintf(c.App.Writer, "lispms %s, %s, %s\n", this.Version, this.Go, this.Platform)
	return err
}
