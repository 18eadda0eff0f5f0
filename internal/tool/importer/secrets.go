package importer

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// Anyone can guess what stands in a file in place of a key, so it must never become one.
var (
	// placeholderWords are compared without case, spaces or punctuation.
	placeholderWords = wordSet(`na tba tbc tbd todo none nil nan empty blank unknown undefined pending missing unset
		notset notapplicable notavailable notassigned notyet nokey nopassword tobedefined tobedetermined tobedone
		redacted removed hidden masked omitted deleted censored sanitized sanitised scrubbed snip snipped encrypted
		placeholder secretdata secrethidden secretremoved ditto same sameasabove asabove seeabove seevault invault
		yourkey yourkeyhere yoursecret yoursecrethere yourpassword yourpasswordhere
		valuespecifiedinnologparameter fixme replaceme fillin fillmein tobeconfirmed tobeannounced tobeassigned
		tobeprovided tobeset notknown notrequired notneeded notused notprovided notgiven notshown notdefined
		notconfigured nosecret withheld onrequest`)
	placeholderForm = regexp.MustCompile(`^(?:` + strings.Join([]string{
		`#[¿¡]?\p{Lu}[\p{Lu}/0_. ]*[!?]`,                       // a spreadsheet's error, in any language
		`#(?i:N/[ADB]|NV|Н/Д|name\?|ref!|value!|GETTING_DATA)`, // those without a mark, or retyped
		`Err: ?\d{3}`,
		`NULL|\\N|\((?i:null)\)`, // a database's empty value
		`[xX]{3,}`,
		`(?i:#?N/A|TB[ACD]|TODO|FIXME)[ :(].*`, // with a remark
		`<[\w ./:-]+>|\[[A-Za-z _-]+\]`,
		`\{\{.*\}\}|\$\{.*\}|\$\(.*\)|%[A-Z_]+%`, // a template's variable
	}, "|") + `)$`)
	encryptedForm = regexp.MustCompile(`^(?:[36] \S{12,}$|7 [[:xdigit:]]{4,}$|` + // as Cisco shows them
		`\$(?:\d[aby]?|y|argon2i?d?)\$\S{12}|\$ANSIBLE_VAULT|!vault|ENC[\[(]|\{S?SHA\d*\})`)
	// sampleWords are poor keys, but routers do have them.
	// A spreadsheet's formula may also give the last three in place of a key.
	sampleWords = wordSet(`null changeme changeit password secret example sample dummy no 0 false true`)
)

func wordSet(words string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		set[word] = true
	}
	return set
}

// lettersAndDigits returns those of a text, in lower case.
func lettersAndDigits(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}

// isPlaceholder reports whether text stands where a value is unknown, was blanked out or was lost.
func isPlaceholder(text string) bool {
	text = csvClean(text)
	word := lettersAndDigits(text)
	if word == "" {
		// A dash or a row of dots, but not a key of mixed punctuation.
		return len(slices.Compact([]rune(text))) <= 3
	}
	masked := strings.Contains(text, "****") || strings.Contains(text, "•••") || strings.Contains(text, "●●●")
	return masked || placeholderWords[word] || placeholderForm.MatchString(text)
}

// whyNoKey returns why a text cannot be taken as a key, or "".
func whyNoKey(secret string) string {
	switch {
	case isPlaceholder(secret):
		return "its key was blanked out, or is a placeholder or a spreadsheet's error value"
	case encryptedForm.MatchString(secret):
		return "its key seems to be encrypted"
	}
	return ""
}
