package importer

import (
	"regexp"
	"strings"
)

var (
	escapeSequence = regexp.MustCompile(`\x1b\[[0-9;?]*[A-Za-z]`)
	pagerMark      = regexp.MustCompile(`(?i)^\s*<?-{2,3} ?more ?-{2,3}>?(?: *(?:\^H)+ *(?:\^H)+)?`)
	promptMark     = regexp.MustCompile(`^\s*[\w][\w.:/@-]*(\([\w-]+\))?[#>]`)
	logMessage     = regexp.MustCompile(`: %[A-Z0-9_]+-\d-`)
	refusalMark    = regexp.MustCompile(`(?i)^% ?(invalid|incomplete|ambiguous)`)
)

// cleanTerminal returns a line of a terminal's log as it appeared on the screen:
// without escape sequences, erased characters or the pager's "--More--".
func cleanTerminal(line string) string {
	if strings.Contains(line, "\x1b") {
		line = escapeSequence.ReplaceAllString(line, "")
	}
	if strings.Contains(line, "\b") {
		var shown []rune
		for _, r := range line {
			if r != '\b' {
				shown = append(shown, r)
			} else if len(shown) > 0 {
				shown = shown[:len(shown)-1]
			}
		}
		line = string(shown)
	}
	if strings.Contains(line, "--") {
		line = pagerMark.ReplaceAllString(line, "")
	}
	return line
}

// cutPrompt takes a prompt such as "r1(config)#" off a line.
func cutPrompt(line string) (command, prompt string) {
	if strings.ContainsAny(line, "#>") {
		prompt = promptMark.FindString(line)
	}
	return line[len(prompt):], prompt
}

// refusedNext reports whether the text that follows a command starts with the
// router's error message. A line with a caret may come first.
func refusedNext(following string) bool {
	answer := strings.TrimLeft(following[:min(len(following), 512)], " \t\n^")
	return strings.HasPrefix(answer, "%") && refusalMark.MatchString(answer)
}

// abbreviates reports whether word is keyword or a start of it, with no fewer than least letters.
func abbreviates(word, keyword string, least int) bool {
	return len(word) >= least && len(word) <= len(keyword) && strings.EqualFold(word, keyword[:len(word)])
}
