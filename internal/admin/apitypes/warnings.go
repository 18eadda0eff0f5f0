package apitypes

// Warned is part of the answers to requests that may hold something doubtful.
type Warned struct {
	Warnings []string `json:"warnings,omitempty" readOnly:"true" doc:"What was allowed but probably not meant, such as host bits."`
}
