//go:build !linux && !darwin

package tcp

import (
	"errors"
	"time"
)

func limitRetransmission(uintptr, time.Duration) error { return errors.ErrUnsupported }
