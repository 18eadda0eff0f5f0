package importer

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"net/netip"
	"strconv"
	"strings"
)

// maskLength reads a dotted netmask.
func maskLength(text string) (int, bool) {
	value, ok := dotted(text)
	length, contiguous := leadingOnes(value)
	return length, ok && contiguous
}

func dotted(text string) (uint32, bool) {
	if strings.Count(text, ".") != 3 {
		return 0, false
	}
	addr, err := netip.ParseAddr(text)
	if err != nil || !addr.Is4() {
		return 0, false
	}
	return binary.BigEndian.Uint32(addr.AsSlice()), true
}

func leadingOnes(value uint32) (n int, contiguous bool) {
	n = bits.OnesCount32(value)
	return n, n == bits.LeadingZeros32(^value)
}

// onlyAMask reports whether text is dotted like an address, but starts as no host's does.
func onlyAMask(text string) bool {
	if !strings.HasPrefix(text, "255.") && !strings.HasPrefix(text, "0.") {
		return false
	}
	_, ok := dotted(text)
	return ok
}

// mayBeMask reports whether text is a netmask or a wildcard mask. Some, such as 192.0.0.0, are addresses too.
func mayBeMask(text string) bool {
	value, ok := dotted(text)
	_, isNetmask := leadingOnes(value)
	_, isWildcard := leadingOnes(^value)
	return ok && (isNetmask || isWildcard)
}

// withLength joins an address and its length, netmask or wildcard mask into a prefix.
func withLength(text, mask string) (string, error) {
	address, written, hasLength := strings.Cut(text, "/")
	length, err := lengthOf(address, strings.TrimSpace(strings.TrimPrefix(mask, "/")))
	if err != nil {
		return "", err
	}
	if hasLength && written != strconv.Itoa(length) {
		return "", errors.New("the prefix has two different lengths")
	}
	return address + "/" + strconv.Itoa(length), nil
}

func lengthOf(address, mask string) (int, error) {
	value, isDotted := dotted(mask)
	if !isDotted {
		length, err := csvNumber(mask, 128)
		if err != nil {
			return 0, errors.New("expected a length such as 24, or a mask such as 255.255.255.0 or 0.0.0.255")
		}
		return int(length), nil
	}
	netmask, isNetmask := leadingOnes(value)
	wildcard, isWildcard := leadingOnes(^value)
	switch {
	case strings.Contains(address, ":"):
		return 0, errors.New("expected a length, since a dotted mask fits only IPv4")
	case !isNetmask && !isWildcard:
		return 0, errors.New("the mask's ones are not contiguous, so it gives no prefix")
	case !isWildcard:
		return netmask, nil
	case !isNetmask:
		return wildcard, nil
	// All zeros and all ones mean one host in one notation, and every address in the other.
	case address != "0.0.0.0":
		return 32, nil
	case value == 0:
		return 0, nil
	}
	return 0, errors.New("this may be one address or all; write the prefix with its length, as in 0.0.0.0/0")
}
