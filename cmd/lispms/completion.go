package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/client"
)

// completeWord is the hidden command by which the scripts ask for candidates.
const completeWord = "__complete"

const (
	completionTimeout = 2 * time.Second
	maxCandidates     = 1000
)

// Where there is no candidate, each script falls back on file names.
var completionScripts = map[string]string{
	"bash": `_lispms() {
  # COMP_WORDS would split addresses at their colons.
  local line=${COMP_LINE:0:COMP_POINT} words IFS=$' \t\n'
  read -ra words <<<"$line"
  [[ $line == *[[:space:]] ]] && words+=("")
  COMPREPLY=($("${words[0]/#\~/$HOME}" __complete "${words[@]:1}" 2>/dev/null))
}
complete -o default -F _lispms lispms
`,
	"zsh": `#compdef lispms
_lispms() {
  local -a found
  found=(${(f)"$(${~words[1]} __complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _lispms ]]; then _lispms "$@"; else compdef _lispms lispms; fi
`,
	"fish": `function __lispms_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    $words[1] __complete $words[2..] "$current" 2>/dev/null | string match -r '.+'
    or __fish_complete_path "$current"
end
complete -c lispms -f -a '(__lispms_complete)'
`,
}

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:      "completion",
		Usage:     "print the script that completes commands, flags and names in a shell",
		ArgsUsage: "bash|zsh|fish",
		Description: examples("source <(lispms completion bash)", "source <(lispms completion zsh)    # after compinit",
			"lispms completion fish > ~/.config/fish/completions/lispms.fish"),
		Action: func(c *cli.Context) error {
			script, known := completionScripts[c.Args().First()]
			if !known || c.NArg() != 1 {
				return usageError(c, "expected bash, zsh or fish")
			}
			_, err := fmt.Fprint(c.App.Writer, script)
			return err
		},
	}
}

// typedLine is what stands before the word being completed.
type typedLine struct {
	command   *cli.Command
	arguments []string
	values    map[string]string
	// awaiting is the flag whose value comes next.
	awaiting cli.DocGenerationFlag
}

func readTyped(commands []*cli.Command, typed []string) typedLine {
	line := typedLine{command: &cli.Command{Subcommands: commands}, values: map[string]string{}}
	for _, word := range typed {
		name, value, joined := strings.Cut(word, "=")
		flag := valueFlag(slices.Concat(line.command.Flags, connectionFlags()), name)
		sub := line.command.Command(word)
		switch {
		case line.awaiting != nil:
			line.values[line.awaiting.Names()[0]] = word
			line.awaiting = nil
		case flag != nil && joined:
			line.values[flag.Names()[0]] = value
		case flag != nil:
			line.awaiting = flag
		case sub != nil:
			line.command = sub
		case !strings.HasPrefix(word, "-"):
			line.arguments = append(line.arguments, word)
		}
	}
	return line
}

// complete returns what the last word may become.
func complete(ctx context.Context, commands []*cli.Command, typed []string) (candidates []string) {
	if len(typed) == 0 {
		return nil
	}
	line := readTyped(commands, typed[:len(typed)-1])
	last := typed[len(typed)-1]
	placeholders := strings.Fields(line.command.ArgsUsage)
	switch {
	case line.awaiting != nil:
		candidates = line.flagValues(ctx, last)
	case strings.HasPrefix(last, "-"):
		candidates = each(line.command.Flags, func(flag cli.Flag) string { return "--" + flag.Names()[0] })
		candidates = append(candidates, "--help")
	case len(line.command.Subcommands) > 0:
		candidates = each(line.command.Subcommands, func(c *cli.Command) string { return c.Name })
	case strings.Contains(line.command.ArgsUsage, "|") && len(line.arguments) == 0:
		candidates = strings.Split(line.command.ArgsUsage, "|")
	case len(line.arguments) < len(placeholders):
		candidates = line.names(ctx, strings.Trim(placeholders[len(line.arguments)], "[]"), last)
	}
	return slices.DeleteFunc(candidates, func(candidate string) bool { return !strings.HasPrefix(candidate, last) })
}

// flagValues returns the choices in the usage of the awaited flag, or else the names that fit its `PLACEHOLDER`.
func (l typedLine) flagValues(ctx context.Context, start string) []string {
	usage := l.awaiting.GetUsage()
	_, choices, hasChoices := strings.Cut(usage, choicesMark)
	if hasChoices {
		return strings.Split(choices, ", ")
	}
	return l.names(ctx, placeholderIn(usage), start)
}

// names asks the server what a placeholder can stand for. Failures give none.
func (l typedLine) names(ctx context.Context, placeholder, start string) []string {
	if !slices.Contains([]string{"CUSTOMER", "SITE", "SUBSCRIBER", "PEER", "TOKEN"}, placeholder) {
		return nil
	}
	server, err := newClient(func(name string) string { return l.values[name] }, completionTimeout)
	if err != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, completionTimeout)
	defer cancel()
	type named struct {
		Name string `json:"name"`
	}
	canSearch := placeholder != "PEER" && placeholder != "TOKEN"
	query := client.Query{"q": either(canSearch, start, "")}
	path := "/" + strings.ToLower(placeholder) + "s"
	found, _ := client.First(client.List[named](ctx, server, path, query), maxCandidates)
	return each(found, func(item named) string { return plain(item.Name) })
}
