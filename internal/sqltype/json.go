package sqltype

import (
	"bytes"
	"unicode/utf16"
	"unicode/utf8"

	"pgseal/internal/pgerr"
)

// maxJSONDepth is about where the server's own stack runs out by default.
const maxJSONDepth = 10_000

// jsonParser checks JSON by PostgreSQL's rules. For jsonb it also builds a tree.
type jsonParser struct {
	cursor
	build bool
	// trimZeros drops the zeros that end a number's fraction, which equality ignores.
	trimZeros bool
	nodes     int
	growth    int // how much longer the numbers have become by losing their exponents
}

// jsonNode is a scalar, whose text is already normalised, or a container.
type jsonNode struct {
	key      []byte // decoded; set for an object's members
	scalar   []byte
	opener   byte // '[' or '{'; 0 for a scalar
	children []jsonNode
}

func checkJSON(text []byte) ([]byte, error) {
	p := jsonParser{cursor: cursor{text: text}}
	if _, err := p.document(); err != nil {
		return nil, err
	}
	return text, nil
}

func isJSONSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\n' || c == '\r' }

// punctuation consumes c if it is the next thing other than white space.
func (p *jsonParser) punctuation(c byte) bool {
	p.span(isJSONSpace)
	return p.accept(c)
}

func (p *jsonParser) document() (jsonNode, error) {
	root, err := p.value(0)
	if p.span(isJSONSpace); err == nil && !p.done() {
		err = badSyntax(JSON)
	}
	return root, err
}

func (p *jsonParser) value(depth int) (jsonNode, error) {
	switch {
	case p.punctuation('['):
		return p.container('[', ']', depth+1)
	case p.accept('{'):
		return p.container('{', '}', depth+1)
	case p.accept('"'):
		decoded, err := p.stringBody()
		if err != nil || !p.build {
			return jsonNode{}, err
		}
		return jsonNode{scalar: appendJSONString(make([]byte, 0, len(decoded)+2), decoded)}, nil
	case isLetter(p.peek()):
		word := p.span(isLetter)
		if w := string(word); w != "true" && w != "false" && w != "null" {
			return jsonNode{}, badSyntax(JSON)
		}
		return jsonNode{scalar: word}, nil
	}
	number, err := p.number()
	return jsonNode{scalar: number}, err
}

func (p *jsonParser) container(opener, closer byte, depth int) (jsonNode, error) {
	node := jsonNode{opener: opener}
	if depth > maxJSONDepth {
		return node, invalid(pgerr.CodeTooDeep, "JSON is nested more than %d levels deep", maxJSONDepth)
	}
	for first := true; !p.punctuation(closer); first = false {
		if !first && !p.accept(',') {
			return node, badSyntax(JSON)
		}
		var key []byte
		var err error
		if opener == '{' {
			if key, err = p.key(); err != nil {
				return node, err
			}
		}
		child, err := p.value(depth)
		if err != nil {
			return node, err
		}
		if !p.build {
			continue
		}
		if p.nodes++; p.nodes > maxJSONBNodes {
			return node, invalid(pgerr.CodeLimit, "a sealed jsonb value cannot hold more than %d items", maxJSONBNodes)
		}
		child.key = key
		node.children = append(node.children, child)
	}
	return node, nil
}

func (p *jsonParser) key() ([]byte, error) {
	if !p.punctuation('"') {
		return nil, badSyntax(JSON)
	}
	key, err := p.stringBody()
	if err == nil && !p.punctuation(':') {
		err = badSyntax(JSON)
	}
	return key, err
}

func (p *jsonParser) number() ([]byte, error) {
	start := p.pos
	p.accept('-')
	ok := p.accept('0') || len(p.span(isDigit)) > 0
	if ok && p.accept('.') {
		ok = len(p.span(isDigit)) > 0
	}
	if ok && (p.accept('e') || p.accept('E')) {
		p.sign()
		ok = len(p.span(isDigit)) > 0
	}
	if !ok || isAlnum(p.peek()) {
		return nil, badSyntax(JSON)
	}
	if !p.build {
		return nil, nil
	}
	return p.normalizeNumber(p.text[start:p.pos])
}

// stringBody reads up to and past the closing quote, and returns the decoded text.
func (p *jsonParser) stringBody() ([]byte, error) {
	plain := func(c byte) bool { return c >= ' ' && c != '"' && c != '\\' }
	decoded := p.span(plain)
	decoded = decoded[:len(decoded):len(decoded)]
	for p.accept('\\') {
		r, err := p.escape()
		if err != nil {
			return nil, err
		}
		decoded = append(utf8.AppendRune(decoded, r), p.span(plain)...)
	}
	if !p.accept('"') {
		return nil, badSyntax(JSON)
	}
	return decoded, nil
}

const (
	jsonEscapeLetters = `"\bfnrt/`
	jsonEscapedBytes  = "\"\\\b\f\n\r\t/"
)

// escape reads what follows a backslash. The json type keeps its text, so it
// lets through the escapes that stand for no valid character.
func (p *jsonParser) escape() (rune, error) {
	if i := bytes.IndexByte([]byte(jsonEscapeLetters), p.peek()); i >= 0 {
		p.pos++
		return rune(jsonEscapedBytes[i]), nil
	}
	r, ok := p.codeUnit()
	switch {
	case !ok:
		return 0, badSyntax(JSON)
	case !p.build:
	case r == 0:
		return 0, invalid(codeUntranslatable, "unsupported Unicode escape sequence")
	case utf16.IsSurrogate(r):
		var low rune
		if p.accept('\\') {
			low, _ = p.codeUnit()
		}
		if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
			return 0, badSyntax(JSON)
		}
	}
	return r, nil
}

func (p *jsonParser) codeUnit() (rune, bool) {
	if !p.accept('u') {
		return 0, false
	}
	high, highOK := p.hexPair()
	low, lowOK := p.hexPair()
	return rune(high)<<8 | rune(low), highOK && lowOK
}
