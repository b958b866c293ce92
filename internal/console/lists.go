package console

import (
	"net/http"
	"slices"

	"pgseal/audit"
)

func (c *Console) denials(w http.ResponseWriter, r *http.Request) {
	var l *listing
	f := c.readIndex(frame{Title: "Denials", Tab: "/"}, func(x *index) {
		l = x.denials.list(parseFilter(r.URL.Query()), c.now())
	})
	render(w, http.StatusOK, "denials", f, l)
}

func (c *Console) reveals(w http.ResponseWriter, r *http.Request) {
	var l *listing
	f := c.readIndex(frame{Title: "Reveals", Tab: "/reveals"}, func(x *index) {
		l = x.reveals.list(parseFilter(r.URL.Query()), c.now())
	})
	render(w, http.StatusOK, "reveals", f, l)
}

type denialPage struct {
	row
	Listing *listing
	Recent  []audit.Record // newest first
}

func (c *Console) denial(w http.ResponseWriter, r *http.Request) {
	var page *denialPage
	f := c.readIndex(frame{Title: "Denial", Tab: "/"}, func(x *index) {
		for _, g := range x.denials.groups {
			if g.id() == r.PathValue("id") {
				l := summarize([]*group{g}, filter{Period: r.URL.Query().Get("period")}, c.now())
				page = &denialPage{row: g.row(l.Count, l.Volume), Listing: l}
				for _, s := range slices.Backward(g.recent) {
					page.Recent = append(page.Recent, s.Record)
				}
				return
			}
		}
	})
	if page == nil {
		render(w, http.StatusNotFound, "gone", f, nil)
		return
	}
	render(w, http.StatusOK, "denial", f, page)
}
