package demo_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"testing"

	"github.com/lispms/lispms/internal/tool/demo"
)

func TestFirstPacketIsLostWithoutAssistanceAndRelayedWithIt(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	report, err := demo.Run(t.Context(), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	plain, assisted := report.Flows[0], report.Flows[1]
	if plain.Assisted || plain.Lost == 0 || plain.Packets[0].Delivered {
		t.Errorf("without assistance: %+v", plain)
	}
	first := assisted.Packets[0]
	if assisted.Lost != 0 || !slices.Equal(first.Path, []string{"ITR", "relay", "ETR"}) || first.Header != "04 00 00 01 00 00 00 00" {
		t.Errorf("with assistance: %+v", assisted)
	}
	for _, flow := range report.Flows {
		if last := flow.Packets[len(flow.Packets)-1]; !slices.Equal(last.Path, []string{"ITR", "ETR"}) {
			t.Errorf("the last packet did not go direct: %+v", flow)
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v (%v)", left, err)
	}
}

func TestStopsWhenInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := demo.Run(ctx, slog.New(slog.DiscardHandler)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
