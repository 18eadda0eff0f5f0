package apitypes

// WarningHeader carries a warning in an answer that has no body. It may be repeated.
const WarningHeader = "Lispms-Warning"

// Warned is part of the answers to requests that may hold something doubtful.
type Warned struct {
	Warnings []string `json:"warnings,omitempty" readOnly:"true" doc:"What was allowed but probably not meant, such as host bits."`
}

// Outcome is part of the answer to every write.
type Outcome struct {
	Warned
	DryRun   bool       `json:"dry_run,omitempty" readOnly:"true" doc:"Nothing was changed."`
	Affected []Affected `json:"affected,omitempty" readOnly:"true" doc:"The first sites whose live registrations the write harms."`
}

// WriteOutcome finds the Outcome in any answer that embeds one.
func (o *Outcome) WriteOutcome() *Outcome { return o }

// Affected is one kind of harm to one site's live registrations.
type Affected struct {
	Site     string   `json:"site"`
	Customer string   `json:"customer,omitempty"`
	Effect   string   `json:"effect" enum:"revoked,overridden,key_removed"`
	Prefixes int      `json:"prefixes" doc:"How many registered prefixes."`
	Examples []string `json:"examples" doc:"The first few of them."`
}
