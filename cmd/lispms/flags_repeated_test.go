package main

import (
	"strings"
	"testing"
)

func TestNoFlagSilentlyKeepsOnlyItsLastValue(t *testing.T) {
	commands := newApp(nil, nil).Commands
	for typed, want := range map[string]int{
		"site add a --description x --description=y --description z": 1,
		"--server a site key add b --server c":                       1,
		"lig x -r a -r b --timeout 1s --timeout 2s":                  2,
		"site add a --description x --description x":                 0,
		"site add a --rloc x --rloc y --map-server x --map-server y": 0,
		"site list -- --limit 1 --limit 2":                           0,
	} {
		warnings := repeatedFlags(commands, flagsFirst(commands, strings.Fields("lispms "+typed)))
		if len(warnings) != want {
			t.Errorf("%s: got %q", typed, warnings)
		}
	}
}
