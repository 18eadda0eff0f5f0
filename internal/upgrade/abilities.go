package upgrade

import "slices"

// Ability is one word for something that only some versions can take over. It never changes.
type Ability string

// ownAbilities is set in a trial, and nextAbilities by one.
var ownAbilities, nextAbilities []string

// Declare tells the old program of an ability. Call it in a trial.
func Declare(a Ability) { ownAbilities = append(ownAbilities, string(a)) }

// NextHas reports whether the new binary has declared an ability. Call it in Daemon.Suspend.
func NextHas(a Ability) bool { return slices.Contains(nextAbilities, string(a)) }
