package api

import (
	"fmt"
	"testing"
)

func TestCustomersCannotUseUpTheStreams(t *testing.T) {
	var streams streamCounts
	for i := range maxCustomerStreams {
		check(t, streams.open(fmt.Sprint(i/maxStreamsPerCustomer)))
		if i == maxStreamsPerCustomer && streams.open("0") == nil {
			t.Error("one customer has no limit")
		}
	}
	if streams.open("late") == nil {
		t.Error("the customers together have no limit")
	}
	check(t, streams.open(""))
	streams.close("0")
	check(t, streams.open("late"))
}
