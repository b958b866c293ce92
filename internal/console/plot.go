package console

import "time"

// The plot's size in its own units; the page scales it.
const (
	plotLeft, plotWidth = 56.0, 1064.0
	plotTop, plotHeight = 10.0, 110.0
)

// step is what happened in one bar's time.
type step struct{ main, unsupported int64 }

func (s *step) add(outcome string, n int64) {
	if outcome == "unsupported" {
		s.unsupported += n
	} else {
		s.main += n
	}
}

type plot struct {
	Bars  []bar
	Ticks []tick
	Grid  []gridLine
}

// bar stacks what was unsupported, from Top to Middle, on the rest.
type bar struct {
	X, Width                  float64
	Top, Upper, Middle, Lower float64 // Upper and Lower are heights
	From                      time.Time
	Count                     int64
}

type tick struct {
	X     float64
	Label string
}

type gridLine struct {
	Y     float64
	Count int64
}

func draw(steps []step, start, seconds int64) (p plot) {
	var highest int64
	for _, s := range steps {
		highest = max(highest, s.main+s.unsupported)
	}
	top := roundUp(highest)
	height := func(n int64) float64 { // a single record stays visible beside a million
		return max(float64(n)/float64(top)*plotHeight, 2*float64(min(n, 1)))
	}
	for _, n := range []int64{0, top / 2, top} {
		p.Grid = append(p.Grid, gridLine{plotTop + plotHeight - height(n), n})
	}
	width, every, layout := plotWidth/float64(len(steps)), int64(len(steps)/6), "15:04"
	if seconds > hour {
		layout, every = "Jan 2", max(every/2, day/seconds)
	}
	if seconds > 7*day {
		layout = "Jan 2006"
	}
	for i, s := range steps {
		x, from := plotLeft+float64(i)*width, time.Unix(start+int64(i)*seconds, 0).UTC()
		if from.Unix()/seconds%every == 0 {
			p.Ticks = append(p.Ticks, tick{x + width/2, from.Format(layout)})
		}
		if n := s.main + s.unsupported; n > 0 {
			upper, lower := height(s.unsupported), height(s.main)
			middle := plotTop + plotHeight - lower
			p.Bars = append(p.Bars, bar{x + width*.12, width * .76, middle - upper, upper, middle, lower, from, n})
		}
	}
	return p
}

// roundUp returns a top for the scale that halves to a round number.
func roundUp(n int64) int64 {
	for scale := int64(1); ; scale *= 10 {
		for _, digit := range []int64{2, 4, 6, 10} {
			if digit*scale >= n {
				return digit * scale
			}
		}
	}
}
