package release_test

import (
	"slices"
	"strings"
	"testing"
)

func TestCommandsAndFlags(t *testing.T) {
	compareWithRecord(t, "commands", commandFacts(newShell(t), ""))
}

// commandFacts reads the help of a command, and of all commands below it.
func commandFacts(s *shell, command string) (facts []string) {
	var section string
	for _, line := range lines(s.run(0, command+" --help")) {
		if !strings.HasPrefix(line, " ") {
			section = line
			continue
		}
		// Two spaces part the names from their description.
		names, _, _ := strings.Cut(strings.TrimSpace(line), "  ")
		switch {
		case section == "COMMANDS:":
			aliases := strings.Split(names, ", ")
			for _, name := range aliases {
				facts = append(facts, "lispms"+command+" "+name)
			}
			if !slices.Contains(aliases, "help") {
				facts = append(facts, commandFacts(s, command+" "+aliases[0])...)
			}
		case strings.HasSuffix(section, "OPTIONS:") && strings.HasPrefix(names, "-"):
			facts = append(facts, flagFacts("lispms"+command, names)...)
		}
	}
	return facts
}

// flagFacts reads "--config FILE, -c FILE", or "--rloc A [ --rloc A ]" for a flag that may be repeated.
func flagFacts(command, help string) (facts []string) {
	spellings, _, repeatable := strings.Cut(help, " [ ")
	for spelling := range strings.SplitSeq(spellings, ", ") {
		name, _, takesValue := strings.Cut(spelling, " ")
		fact := command + " " + name
		if takesValue {
			fact += " VALUE"
		}
		facts = append(facts, fact)
		if repeatable {
			facts = append(facts, fact+" repeated")
		}
	}
	return facts
}
