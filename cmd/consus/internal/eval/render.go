package main

import (
	"fmt"
	"image/color"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
)

// series is one row of a table, or one line or colour of a plot.
type series struct {
	name   string
	values []float64
}

func row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

func heading(cells ...string) string {
	return row(cells...) + strings.Repeat("|---", len(cells)) + "|\n"
}

func table(corner string, columns []string, format string, rows []series) string {
	text := heading(append([]string{corner}, columns...)...)
	for _, r := range rows {
		text += row(append([]string{r.name}, formatted(format, r.values)...)...)
	}
	return text
}

func formatted(format string, values []float64) (cells []string) {
	for _, value := range values {
		cells = append(cells, fmt.Sprintf(format, value))
	}
	return cells
}

// palette is Okabe and Ito's, which people with colour blindness can tell apart.
var palette = []color.RGBA{{0, 114, 178, 255}, {230, 159, 0, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {150, 150, 150, 255}}

func newPlot(x, y string) *plot.Plot {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text, p.Y.Min, p.Legend.Top = x, y, 0, true
	return p
}

// save leaves room at the top for the legend, and returns the picture's Markdown.
func (e *evaluation) save(p *plot.Plot, name string, entries int) string {
	p.Y.Max *= 1.05 + 0.09*float64(entries)
	e.ok(p.Save(20*vg.Centimeter, 9*vg.Centimeter, docs+"/"+name+".svg"))
	return fmt.Sprintf("\n![%s, by %s](%s.svg)\n\n", p.Y.Label.Text, p.X.Label.Text, name)
}

func (e *evaluation) bars(name, x, y string, groups []string, all []series) string {
	const width = 13
	p := newPlot(x, y)
	for i, s := range all {
		if chart, err := plotter.NewBarChart(plotter.Values(s.values), width); e.ok(err) {
			chart.Color, chart.LineStyle.Width, chart.Offset = palette[i], 0, vg.Length(2*i-len(all)+1)*width/2
			p.Add(chart)
			p.Legend.Add(s.name, chart)
		}
	}
	p.NominalX(groups...)
	p.X.Min, p.X.Max = -0.5, float64(len(groups))-0.5
	return e.save(p, name, len(all))
}

func (e *evaluation) lines(name, x, y string, xs []float64, all []series) string {
	return e.save(e.drawLines(x, y, xs, all), name, len(all))
}

// logLines is lines for values that span several powers of ten.
func (e *evaluation) logLines(name, x, y string, xs []float64, all []series) string {
	p := e.drawLines(x, y, xs, all)
	p.Y.Scale, p.Y.Tick.Marker, p.Y.Min, p.Legend.Left = plot.LogScale{}, plot.LogTicks{Prec: -1}, 1, true
	return e.save(p, name, len(all))
}

func (e *evaluation) drawLines(x, y string, xs []float64, all []series) *plot.Plot {
	p := newPlot(x, y)
	for i, s := range all {
		points := make(plotter.XYs, len(xs))
		for j := range xs {
			points[j] = plotter.XY{X: xs[j], Y: s.values[j]}
		}
		if line, err := plotter.NewLine(points); e.ok(err) {
			line.Color, line.Width, line.Dashes = palette[i], 2, plotutil.Dashes(i)
			p.Add(line)
			p.Legend.Add(s.name, line)
		}
	}
	return p
}
