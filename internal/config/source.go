package config

import (
	"bytes"
	"errors"
	"io"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"gopkg.in/yaml.v3"
)

// A ${VAR} is rewritten to these private-use brackets before parsing. Its own
// braces would end a {flow: mapping}, and its value must never be read as YAML.
const varOpen, varClose = "\ue000", "\ue001"

var (
	varWritten = regexp.MustCompile(`\$?\$\{[^{}\n]*\}`)
	varMarked  = regexp.MustCompile(varOpen + `[^` + varClose + `]*` + varClose)
	varName    = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	yamlLine   = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)
	bareStar   = regexp.MustCompile(`(^\s*|[:\[,{-]\s+|[\[,{])\*`)
)

// document parses the file's bytes, and returns nil after reporting why it cannot.
func (p *parser) document(data []byte) *yaml.Node {
	text, ok := p.decode(data)
	if !ok {
		return nil
	}
	text = varWritten.ReplaceAllStringFunc(text, func(ref string) string {
		if strings.HasPrefix(ref, "$$") {
			return ref[1:]
		}
		return varOpen + ref[2:len(ref)-1] + varClose
	})
	var first, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text))
	err := decoder.Decode(&first)
	if errors.Is(err, io.EOF) {
		p.failAt(1, "the file is empty; `pgseal init` writes a starter map")
		return nil
	}
	if err == nil {
		err = decoder.Decode(&second)
	}
	switch {
	case err == nil && !isNull(second.Content[0]):
		p.fail(&second, "a second YAML document starts here; remove the --- line")
	case err == nil || errors.Is(err, io.EOF):
		return first.Content[0]
	default:
		p.failSyntax(text, err)
	}
	return nil
}

// decode gives UTF-8 with \n line ends, whichever way an editor saved the file.
func (p *parser) decode(data []byte) (string, bool) {
	if order, ok := utf16Order(data); ok {
		decoded, err := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(data)
		if err != nil || bytes.ContainsRune(decoded, utf8.RuneError) {
			p.failAt(1, "the file is damaged UTF-16; save it as UTF-8")
			return "", false
		}
		data = decoded
	}
	text := strings.TrimLeft(string(data), "\ufeff")
	text = strings.TrimSuffix(text, "\x1a") // the DOS end-of-file mark
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	for i, line := range strings.Split(text, "\n") {
		code, _, _ := strings.Cut(" "+line, " #")
		switch {
		case !utf8.ValidString(line) || strings.ContainsAny(line, "\x00"+varOpen+varClose):
			p.failAt(i+1, "this line is not UTF-8 text; save the file as UTF-8")
		case strings.ContainsAny(code, "\u00a0\u200b\u202f\ufeff"):
			p.failAt(i+1, "this line has a non-breaking or invisible space, as text copied from a page does; retype it")
		case strings.HasPrefix(line, "```"):
			p.failAt(i+1, "this line is a Markdown code fence, copied along with the map; remove it")
		default:
			continue
		}
		return "", false
	}
	return text, true
}

// utf16Order recognises UTF-16 by its mark, or by the zero half of a first ASCII character.
func utf16Order(data []byte) (unicode.Endianness, bool) {
	switch {
	case len(data) < 2:
		return unicode.LittleEndian, false
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0:
		return unicode.BigEndian, true
	default:
		return unicode.LittleEndian, data[0] == 0xff && data[1] == 0xfe || data[1] == 0
	}
}

// failSyntax reports the YAML library's error, with the fix where the cause is a common one.
func (p *parser) failSyntax(text string, err error) {
	line, message := 1, "it cannot be read"
	if m := yamlLine.FindStringSubmatch(err.Error()); m != nil {
		if n, err := strconv.Atoi(m[1]); err == nil {
			line = n
		}
		// The library quotes an anchor's name, which may be a password that starts with *.
		message, _, _ = strings.Cut(m[2], " '")
		if !strings.Contains(message, "anchor") {
			message = m[2]
		}
	}
	aboutAlias := strings.Contains(message, "anchor") || strings.Contains(message, "alphabetic")
	for i, source := range strings.Split(text, "\n") {
		indent := source[:len(source)-len(strings.TrimLeft(source, " \t"))]
		code, _, _ := strings.Cut(" "+source, " #")
		switch {
		case aboutAlias && i+1 >= line && bareStar.MatchString(code):
			p.failAt(i+1, `not valid YAML: text that starts with * needs quotes, as in "*" or "***-**-####"`)
			return
		case strings.Contains(indent, "\t") && i+1 >= line && i <= line:
			p.failAt(i+1, "not valid YAML: the line is indented with a tab; use spaces")
			return
		}
	}
	p.failAt(line, "not valid YAML: %s; check the quotes, brackets and indentation here and on the next line", message)
}

// expand fills in a scalar's variables. One in a URL's password is
// percent-encoded, so that the variable holds the password as it is.
func (p *parser) expand(n *yaml.Node) string {
	var out strings.Builder
	done := 0
	for _, span := range varMarked.FindAllStringIndex(n.Value, -1) {
		name := n.Value[span[0]+len(varOpen) : span[1]-len(varClose)]
		value, set := os.LookupEnv(name)
		switch {
		case !varName.MatchString(name):
			p.fail(n, "a variable is written ${NAME}, with letters, digits and _ only; write $${ for a literal ${")
		case !set:
			p.fail(n, "the environment variable %s is not set; export it, or write the value here", name)
		case inURLPassword(n.Value[:span[0]], n.Value[span[1]:]):
			value = strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
		}
		out.WriteString(n.Value[done:span[0]] + value)
		done = span[1]
	}
	return out.String() + n.Value[done:]
}

func inURLPassword(before, after string) bool {
	_, authority, isURL := strings.Cut(before, "://")
	inUserInfo := strings.Contains(authority, ":") && !strings.ContainsAny(authority, "@/") && strings.Contains(after, "@")
	return isURL && (inUserInfo || strings.HasSuffix(before, "password="))
}
