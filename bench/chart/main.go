// Chart reads the output of one or more runs of `make bench`, and draws each
// ratio to a peer beside its target, as SVG.
package main

import (
	"bufio"
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
)

// result names one figure in a benchmark's output.
type result struct{ benchmark, unit string }

type row struct {
	label string
	result
	target float64
}

func rows() []row {
	return []row{
		{"Checks, pipelined (Redis)", result{"Checks/clients=50/pipeline=64", "x-redis"}, 4},
		{"Checks, 50 clients (Redis)", result{"Checks/clients=50", "x-redis"}, 1},
		{"Checks, 1 client (Redis)", result{"Checks/clients=1", "x-redis"}, 1},
		{"Memory, 10 million (Redis)", result{"Scale/10000000", "x-redis-memory"}, 3},
		{"Restart, 10 million (Redis)", result{"Scale/10000000", "x-redis-restart"}, 1},
		{"Writes, one a call (PostgreSQL)", result{"Writes/grpc/records-a-call=1", "x-postgres"}, 20},
		{"STOP backlog (PostgreSQL)", result{"Writes/stop-backlog", "x-postgres"}, 7},
		{"Ordinary MOs (bare consumer)", result{"OrdinaryMOs", "x-bare"}, 0.5},
	}
}

func read(r io.Reader) (map[result][]float64, error) {
	figures, lines := map[result][]float64{}, bufio.NewScanner(r)
	for lines.Scan() {
		line, ok := strings.CutPrefix(lines.Text(), "Benchmark")
		fields := strings.Fields(line)
		for i := 1; ok && i+1 < len(fields); i++ {
			if value, err := strconv.ParseFloat(fields[i], 64); err == nil {
				// The name ends in the number of cores.
				at := result{strings.TrimSuffix(strings.TrimRight(fields[0], "0123456789"), "-"), fields[i+1]}
				figures[at] = append(figures[at], value)
			}
		}
	}
	return figures, lines.Err()
}

const (
	left, top, rowHeight = 250, 50, 30
	// The scale is logarithmic, from least to most.
	least, most, perDoubling = 0.25, 32, 66
)

func x(ratio float64) float64 {
	return left + perDoubling*math.Log2(min(max(ratio, least), most)/least)
}

func draw(w io.Writer, figures map[result][]float64) error {
	bottom := top + rowHeight*len(rows())
	fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" width="%.0f" height="%d" font-family="sans-serif" font-size="13">`+"\n", x(most)+60, bottom+30)
	fmt.Fprintln(w, `<rect width="100%" height="100%" fill="#fff"/>`)
	fmt.Fprintln(w, `<text x="10" y="25" font-weight="bold">Times as good as the peer: the median (dot), the range over runs (bar), and the target (tick)</text>`)
	for ratio := least; ratio <= most; ratio *= 2 {
		fmt.Fprintf(w, `<path d="M%.0f %dV%d" stroke="#ddd"/>`, x(ratio), top-8, bottom)
		fmt.Fprintf(w, `<text x="%.0f" y="%d" text-anchor="middle">%g</text>`+"\n", x(ratio), bottom+18, ratio)
	}
	for i, r := range rows() {
		values, y := slices.Sorted(slices.Values(figures[r.result])), top+rowHeight*i+rowHeight/2
		if len(values) == 0 {
			return fmt.Errorf("the input has no %s of Benchmark%s", r.unit, r.benchmark)
		}
		median, colour := values[len(values)/2], "#1769aa"
		if median < r.target {
			colour = "#c2410c"
		}
		fmt.Fprintf(w, `<text x="10" y="%d">%s</text><path d="M%.0f %dv16" stroke="#000" stroke-width="2"/>`, y+4, r.label, x(r.target), y-8)
		fmt.Fprintf(w, `<g fill="%s"><path d="M%.0f %dH%.0f" stroke="%[1]s" stroke-width="3"/>`, colour, x(values[0]), y, x(values[len(values)-1]))
		fmt.Fprintf(w, `<circle cx="%.0f" cy="%d" r="5"/><text x="%.0f" y="%d">%.2g</text></g>`+"\n", x(median), y, x(most)+15, y+4, median)
	}
	_, err := fmt.Fprintln(w, "</svg>")
	return err
}

func main() {
	figures, err := read(os.Stdin)
	if err == nil {
		err = draw(os.Stdout, figures)
	}
	if err != nil {
		log.Fatal(err)
	}
}
