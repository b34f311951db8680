package sim

import (
	"context"
	"io"
)

func Report(ctx context.Context, w io.Writer, system System, result *Result) error { return nil }
