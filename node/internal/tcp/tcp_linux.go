package tcp

import (
	"time"

	"golang.org/x/sys/unix"
)

func limitRetransmission(fd uintptr, patience time.Duration) error {
	return unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(patience.Milliseconds()))
}
