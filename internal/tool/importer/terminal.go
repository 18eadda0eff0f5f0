package importer

import (
	"regexp"
	"strings"
)

var (
	escapeSequence = regexp.MustCompile(`\x1b\[[0-9;?]*[A-Za-z]`)
	pagerMark      = regexp.MustCompile(`(?i)^\s*<?-{2,3} ?\(?more( \d+%)?\)? ?-{2,3}>?` +
		`( ?\(\d+%\))?(?: *(?:\^H)+ *(?:\^H)+)?`)
	// timeStamp matches what a terminal program may put before each line of its log.
	timeStamp = regexp.MustCompile(`^(\[[\w ./:-]*\d\d:\d\d:\d\d[\w .:+-]*\]|` +
		`(\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d(\.\d+)?Z?:?) `)
	shellPrompt = regexp.MustCompile(`^(\[?[\w.-]+@[\w.-]+[: ][^$#=]*[$#]|\$)( |$)`)
	promptMark  = regexp.MustCompile(`^\s*[\w][\w.:/@-]*(\([\w-]+\))?[#>]`)
	logMessage  = regexp.MustCompile(`(^|: )%[A-Z0-9_]+-\d-`)
	refusalMark = regexp.MustCompile(`(?i)^% ?(invalid|incomplete|ambiguous)`)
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
	if line != "" && strings.ContainsAny(line[:1], "[012") {
		line = line[len(timeStamp.FindString(line[:min(len(line), detectWidth)])):]
	}
	if strings.Contains(line, "--") {
		line = pagerMark.ReplaceAllString(line, "")
	}
	return line
}

// cleanShellLog returns a file that may have been printed in a shell, with an empty line for each prompt.
func cleanShellLog(text string) string {
	if !strings.ContainsAny(text, "@$[\x1b\b") && !strings.Contains(text, "--More") {
		return text
	}
	var clean strings.Builder
	clean.Grow(len(text))
	for line := range strings.Lines(text) {
		line, ended := strings.CutSuffix(line, "\n")
		if len(line) <= maxLineSize {
			line = cleanTerminal(line)
		}
		start := line[:min(len(line), detectWidth)]
		if !strings.ContainsAny(start, "@$") || !shellPrompt.MatchString(start) {
			clean.WriteString(line)
		}
		if ended {
			clean.WriteByte('\n')
		}
	}
	return clean.String()
}

// isLogMessage reports whether a router wrote the line to its log.
func isLogMessage(line string) bool {
	return strings.Contains(line, "%") && logMessage.MatchString(line[:min(len(line), detectWidth)])
}

// cutPrompt takes a prompt such as "r1(config)#" off a line.
func cutPrompt(line string) (command, prompt string) {
	if strings.ContainsAny(line, "#>") {
		prompt = promptMark.FindString(line[:min(len(line), detectWidth)])
	}
	return line[len(prompt):], prompt
}

// answerIn returns the router's message with which the text after a command starts, or "".
// A line with a caret may come first.
func answerIn(following string) string {
	for line := range strings.Lines(following[:min(len(following), 512)]) {
		if !strings.ContainsAny(line, "%^") && strings.TrimSpace(line) != "" {
			break
		}
		answer := strings.TrimLeft(cleanTerminal(line), " \t\n^")
		if strings.HasPrefix(answer, "%") && !isLogMessage(answer) {
			return answer
		}
		if answer != "" {
			break
		}
	}
	return ""
}

// abbreviates reports whether word is keyword or a start of it, with no fewer than least letters.
func abbreviates(word, keyword string, least int) bool {
	return len(word) >= least && len(word) <= len(keyword) && strings.EqualFold(word, keyword[:len(word)])
}
