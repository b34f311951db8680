package tcp

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

func limitRetransmission(fd uintptr, patience time.Duration) error {
	seconds := int(patience.Seconds())
	return errors.Join(
		unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_CONNECTIONTIMEOUT, seconds),
		unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_RXT_CONNDROPTIME, seconds),
	)
}
