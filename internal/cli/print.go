package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"
)

// PrintJSON writes one line.
func PrintJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// ListOrNone joins some words.
func ListOrNone(parts []string) string {
	if len(parts) == 0 {
		return "none"
	}
	return strings.Join(parts, ", ")
}

// Progress prints at most one line in each period.
type Progress struct {
	w    io.Writer
	last time.Time
}

const progressPeriod = 2 * time.Second

// NewProgress starts the first period.
func NewProgress(w io.Writer) *Progress { return &Progress{w, time.Now()} }

// Show prints a line, if a period has passed.
func (p *Progress) Show(format string, args ...any) {
	if time.Since(p.last) >= progressPeriod {
		p.last = time.Now()
		fmt.Fprintf(p.w, format+"\n", args...)
	}
}
