package console

import (
	"bytes"
	"embed"
	"fmt"
	"html/template"
	"net/http"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"pgseal/internal/printable"
)

//go:embed pages
var pages embed.FS

// frame is what surrounds every page.
type frame struct {
	Title, Tab string // no Tab, no navigation
	Content    template.HTML

	// The state of the index, on pages that use it.
	Reading          bool
	Records, Skipped int64
	Err              error
}

// Parsed at the first request, so that a proxy without a console does not pay for them.
var templates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"text":    printable.Text,
		"shape":   shape,
		"clip":    clip,
		"number":  number,
		"counted": counted,
		"base":    filepath.Base,
		"periods": func() []period { return periods },
		"stamp":   func(t time.Time) string { return t.UTC().Format(time.DateTime) },
		"date":    func(t time.Time) string { return t.UTC().Format(time.DateOnly) },
		"ago":     func(t time.Time) string { return ago(time.Since(t)) },
	}).ParseFS(pages, "pages/*.html"))
})

func render(w http.ResponseWriter, status int, name string, f frame, data any) {
	var content, page bytes.Buffer
	err := templates().ExecuteTemplate(&content, name+".html", data)
	if err == nil {
		f.Content = template.HTML(content.String()) // escaped by its own template
		err = templates().ExecuteTemplate(&page, "frame.html", f)
	}
	if err != nil {
		http.Error(w, "the page could not be drawn: "+err.Error(), http.StatusInternalServerError)
		return
	}
	if f.Reading {
		w.Header().Set("Refresh", "1")
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = page.WriteTo(w) // the browser has gone
}

func serveStyle(w http.ResponseWriter, r *http.Request) {
	http.ServeFileFS(w, r, pages, "pages/style.css")
}

func clip(s string) string {
	if short := fmt.Sprintf("%.220s", s); len(short) < len(s) {
		return short + "…"
	}
	return s
}

func number(n int64) string {
	if n < 1000 {
		return strconv.FormatInt(n, 10)
	}
	return fmt.Sprintf("%s,%03d", number(n/1000), n%1000)
}

func counted(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return number(n) + " " + noun + "s"
}

func ago(d time.Duration) string {
	switch seconds := int64(d.Seconds()); {
	case seconds < minute:
		return "just now"
	case seconds < hour:
		return counted(seconds/minute, "minute") + " ago"
	case seconds < 2*day:
		return counted(seconds/hour, "hour") + " ago"
	default:
		return counted(seconds/day, "day") + " ago"
	}
}
