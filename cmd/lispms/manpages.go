package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

func manCommand() *cli.Command {
	return &cli.Command{
		Name:      "man",
		Usage:     "write the manual pages of all commands to a folder",
		ArgsUsage: "FOLDER",
		Description: "They are made from the same text as --help.\n\n" +
			examples("lispms man ~/.local/share/man/man1"),
		Action: writeManPages,
	}
}

func writeManPages(c *cli.Context) error {
	folder := c.Args().First()
	if folder == "" || c.NArg() != 1 {
		return usageError(c, "expected one folder")
	}
	if err := os.MkdirAll(folder, 0o755); err != nil {
		return err
	}
	// The running app has been given help commands and flags by the library.
	for name, text := range manPages(newApp(nil, nil)) {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// manPages returns lispms.1 and a page for each command, which has its subcommands too.
func manPages(app *cli.App) map[string]string {
	pages := map[string]string{"lispms.1": mainManPage(app)}
	for _, command := range app.Commands {
		pages["lispms-"+command.Name+".1"] = commandManPage(command)
	}
	return pages
}

func mainManPage(app *cli.App) string {
	r := newRoff("lispms", app.Usage)
	r.section("SYNOPSIS")
	r.text(app.UsageText)
	r.section("COMMANDS")
	for _, command := range app.Commands {
		r.item(bold("lispms-"+command.Name)+"(1)", command.Usage)
	}
	r.section("OPTIONS")
	r.flags(app.Flags)
	r.section("DESCRIPTION")
	r.description(app.Description)
	r.section("SEE ALSO")
	r.text("The whole manual, with the configuration files and the API, is in /usr/share/doc/lispms.")
	return r.String()
}

func commandManPage(command *cli.Command) string {
	r := newRoff("lispms-"+command.Name, command.Usage)
	all := runnable("lispms", command)
	r.section("SYNOPSIS")
	for _, one := range all {
		r.line(one.synopsis())
		r.line(".br")
	}
	r.section(either(len(all) > 1, "COMMANDS", "DESCRIPTION"))
	var shared []cli.Flag
	for _, one := range all {
		if len(all) > 1 {
			r.line(".SS " + escapeRoff(strings.TrimSpace(one.path+" "+one.ArgsUsage)))
		}
		r.text(asSentence(one.Usage))
		r.description(one.Description)
		r.flags(slices.DeleteFunc(slices.Clone(one.Flags), isConnectionFlag))
		if shared == nil && slices.ContainsFunc(one.Flags, isConnectionFlag) {
			shared = slices.DeleteFunc(slices.Clone(one.Flags), func(flag cli.Flag) bool { return !isConnectionFlag(flag) })
		}
	}
	if shared != nil {
		r.section("FINDING THE SERVER")
		r.flags(shared)
	}
	r.section("SEE ALSO")
	r.line(bold("lispms") + "(1), which has the exit codes, and /usr/share/doc/lispms/commands.md.")
	return r.String()
}

func isConnectionFlag(flag cli.Flag) bool {
	grouped, ok := flag.(cli.CategorizableFlag)
	return ok && grouped.GetCategory() == connectionCategory
}

// pathCommand is a command with all the words that call it.
type pathCommand struct {
	*cli.Command
	path string
}

func (p pathCommand) synopsis() string {
	return strings.Join(strings.Fields(bold(p.path)+" "+escapeRoff(p.ArgsUsage)), " ") + either(len(p.Flags) > 0, " [FLAGS]", "")
}

// runnable leaves out the commands that only group others.
func runnable(parent string, command *cli.Command) (all []pathCommand) {
	path := parent + " " + command.Name
	if len(command.Subcommands) == 0 || len(command.Flags) > 0 {
		all = append(all, pathCommand{command, path})
	}
	for _, sub := range command.Subcommands {
		all = append(all, runnable(path, sub)...)
	}
	return all
}

func asSentence(text string) string { return strings.ToUpper(text[:1]) + text[1:] + "." }

// roff is a page being written in the macros of man(7).
type roff struct{ strings.Builder }

func newRoff(name, summary string) *roff {
	r := &roff{}
	r.line(fmt.Sprintf(`.TH %s 1 "" lispms "lispms manual"`, escapeRoff(strings.ToUpper(name))))
	// Hyphenation and justification would break up flags and addresses.
	r.line(".nh\n.ad l")
	r.section("NAME")
	r.line(escapeRoff(name) + ` \- ` + escapeRoff(summary))
	return r
}

func (r *roff) line(markup string)   { r.WriteString(markup + "\n") }
func (r *roff) section(title string) { r.line(".SH " + title) }

// text keeps a leading dot from being taken for a macro.
func (r *roff) text(text string) { r.line(`\&` + escapeRoff(text)) }

func (r *roff) item(markup, text string) {
	r.line(".TP\n" + markup)
	r.text(text)
}

// description keeps indented lines, which are examples, as they are.
func (r *roff) description(text string) {
	for paragraph := range strings.SplitSeq(text, "\n\n") {
		r.line(".PP")
		for line := range strings.SplitSeq(paragraph, "\n") {
			if strings.HasPrefix(line, " ") {
				r.line(".IP \"\" 2\n.EX")
				r.text(strings.TrimSpace(line))
				r.line(".EE")
			} else {
				r.text(line)
			}
		}
	}
}

func (r *roff) flags(flags []cli.Flag) {
	for _, flag := range flags {
		// This is the line of --help: the spellings, a tab, and the meaning with its default.
		spellings, meaning, _ := strings.Cut(flag.String(), "\t")
		spellings, _, repeatable := strings.Cut(spellings, " [ ")
		r.item(bold(spellings), meaning+either(repeatable, " (may be repeated)", ""))
	}
}

func bold(text string) string { return `\fB` + escapeRoff(text) + `\fR` }

// escapeRoff keeps the characters that would otherwise be typeset, so that examples can be copied.
var escapeRoff = strings.NewReplacer(
	`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`,
).Replace
