package console

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"strconv"
	"strings"
	"time"
)

const (
	sessionCookie = "pgseal_console"
	sessionLife   = 12 * time.Hour
)

// guarded admits a bearer token, a session cookie, or a link with the token in it.
func (c *Console) guarded(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		bearer, _ := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
		query := r.URL.Query()
		switch {
		case c.isToken(query.Get("token")):
			c.startSession(w, r)
			query.Del("token")
			r.URL.RawQuery = query.Encode()
			if strings.Contains(r.Header.Get("Accept"), "text/html") { // take the token out of the address bar
				http.Redirect(w, r, r.URL.RequestURI(), http.StatusSeeOther)
				return
			}
		case !c.isToken(bearer) && !c.inSession(r):
			askForToken(w, query.Has("token"))
			return
		}
		next(w, r)
	}
}

func (c *Console) login(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 8<<10)
	if !c.isToken(r.PostFormValue("token")) {
		askForToken(w, true)
		return
	}
	c.startSession(w, r)
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

func askForToken(w http.ResponseWriter, wrong bool) {
	w.Header().Set("WWW-Authenticate", `Bearer realm="pgseal"`)
	render(w, http.StatusUnauthorized, "login", frame{Title: "Sign in"}, wrong)
}

// isToken compares digests, so that the time taken does not give away the length either.
func (c *Console) isToken(given string) bool {
	return given != "" && hmac.Equal(c.sign("token "+given), c.sign("token "+c.options.Token))
}

func (c *Console) sign(text string) []byte {
	mac := hmac.New(sha256.New, c.sessionKey)
	mac.Write([]byte(text))
	return mac.Sum(nil)
}

// The cookie is not the token, because browsers send it to every port of the host.
func (c *Console) session(expires int64) string {
	text := strconv.FormatInt(expires, 10)
	return text + "." + hex.EncodeToString(c.sign("session "+text))
}

func (c *Console) startSession(w http.ResponseWriter, r *http.Request) {
	http.SetCookie(w, &http.Cookie{
		Name: sessionCookie, Value: c.session(c.now().Add(sessionLife).Unix()), Path: "/",
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https",
	})
}

func (c *Console) inSession(r *http.Request) bool {
	cookie, err := r.Cookie(sessionCookie)
	if err != nil {
		return false
	}
	text, _, _ := strings.Cut(cookie.Value, ".")
	expires, err := strconv.ParseInt(text, 10, 64)
	return err == nil && c.now().Unix() < expires && hmac.Equal([]byte(cookie.Value), []byte(c.session(expires)))
}
