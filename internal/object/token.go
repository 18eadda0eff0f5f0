package object

import "time"

// Token is a bearer token of the API, as it is stored.
type Token struct {
	Role string `json:"role"`
	// Customer limits the token to that customer's objects.
	Customer string `json:"customer,omitempty"`
	// Hash is the SHA-256 of the token, in hexadecimal.
	Hash    string    `json:"sha256"`
	Created time.Time `json:"created"`
}
