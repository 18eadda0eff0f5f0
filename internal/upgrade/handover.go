package upgrade

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"log/slog"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// format is the version of all that passes between two programs. Package gob matches fields by
	// name and skips those it does not know, so only a field that changes its meaning needs a new
	// version. A release must read the versions of all releases before it.
	format = 1
	// variable tells the new program the descriptors of two files: the handover, and the daemon's
	// state. They are apart so that damage to the state does not cost the sockets.
	variable = "LISPMS_UPGRADE"
)

// handover is what the old program tells the new one.
type handover struct {
	Binary      string
	Descriptors []inherited
	// Paused is when the old program stopped reading.
	Paused            time.Time
	Replaced, Refused uint64
}

type inherited struct {
	Name string
	FD   int
	// Port is zero for a device.
	Port port
}

// These are set by Begin, and read while the daemon starts.
var (
	previous   handover
	savedState []byte
	takingOver atomic.Bool
)

// TakingOver reports whether this program is starting in the place of an old one.
func TakingOver() bool { return takingOver.Load() }

// Restore fills in state from the old program's, and returns when that was saved. It reports false
// if there is none or it is damaged. The daemon then starts as it does after a restart.
func Restore(state any, log *slog.Logger) (saved time.Time, ok bool) {
	if !TakingOver() {
		return saved, false
	}
	if err := decode(savedState, state); err != nil {
		log.Warn("the old program's state is lost, as in a restart", "error", err)
		return saved, false
	}
	return previous.Paused, true
}

// encode returns the format's number, the value, and a checksum of both.
func encode(value any) ([]byte, error) {
	buffer := bytes.NewBuffer([]byte{format})
	if err := gob.NewEncoder(buffer).Encode(value); err != nil {
		return nil, err
	}
	return binary.BigEndian.AppendUint32(buffer.Bytes(), crc32.ChecksumIEEE(buffer.Bytes())), nil
}

func decode(encoded []byte, value any) error {
	end := len(encoded) - crc32.Size
	if end < 1 || binary.BigEndian.Uint32(encoded[end:]) != crc32.ChecksumIEEE(encoded[:end]) {
		return errors.New("it fails its check")
	}
	if encoded[0] > format {
		return fmt.Errorf("it has format %d, and this version reads up to %d", encoded[0], format)
	}
	return gob.NewDecoder(bytes.NewReader(encoded[1:end])).Decode(value)
}

// describeKept needs the table's lock.
func describeKept() (all []inherited) {
	for _, d := range table.kept {
		all = append(all, inherited{Name: d.name, FD: d.fd, Port: portOf(d.fd)})
	}
	return all
}

// exec returns only if it fails.
func (h *handover) exec(ctx context.Context, state any) error {
	table.Lock()
	defer table.Unlock()
	h.Descriptors = describeKept()
	handoverFile, err := fileOf(h)
	if err != nil {
		return fmt.Errorf("saving the descriptors: %w", err)
	}
	defer handoverFile.Close()
	stateFile, err := fileOf(state)
	if err != nil {
		return fmt.Errorf("saving the state: %w", err)
	}
	defer stateFile.Close()
	fds := []int{int(handoverFile.Fd()), int(stateFile.Fd())}
	environment := append(os.Environ(), fmt.Sprintf("%s=%d,%d", variable, fds[0], fds[1]))
	for _, d := range h.Descriptors {
		fds = append(fds, d.FD)
	}
	defer func() {
		for _, fd := range fds {
			unix.CloseOnExec(fd)
		}
	}()
	for _, fd := range fds {
		if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFD, 0); err != nil {
			return fmt.Errorf("keeping a descriptor open: %w", err)
		}
	}
	// The new program would not know of a SIGTERM that this one has caught.
	if ctx.Err() != nil {
		return errStopping
	}
	return fmt.Errorf("exec: %w", syscall.Exec(h.Binary, os.Args, environment))
}

// fileOf returns a file without a name that holds value.
func fileOf(value any) (*os.File, error) {
	encoded, err := encode(value)
	if err != nil {
		return nil, err
	}
	file, err := anonymousFile()
	if err != nil {
		return nil, err
	}
	if _, err := file.WriteAt(encoded, 0); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func readAndClose(fd int) ([]byte, error) {
	file := os.NewFile(uintptr(fd), variable)
	defer file.Close()
	return io.ReadAll(file)
}

// receive does nothing in a process that was started afresh.
func receive(log *slog.Logger) error {
	text, isSet := os.LookupEnv(variable)
	if !isSet {
		return nil
	}
	_ = os.Unsetenv(variable) // the name is valid
	var handoverFD, stateFD int
	if _, err := fmt.Sscanf(text, "%d,%d", &handoverFD, &stateFD); err != nil {
		return fmt.Errorf("%s: %w", variable, err)
	}
	encoded, err := readAndClose(handoverFD)
	if err == nil {
		err = decode(encoded, &previous)
	}
	if err != nil {
		return fmt.Errorf("the list of descriptors: %w", err)
	}
	savedState, err = readAndClose(stateFD)
	if err != nil {
		log.Warn("the old program's state could not be read", "error", err)
	}
	for _, d := range previous.Descriptors {
		unix.CloseOnExec(d.FD)
	}
	table.inherited = previous.Descriptors
	replaced.Store(previous.Replaced)
	refused.Store(previous.Refused)
	takingOver.Store(true)
	return nil
}
