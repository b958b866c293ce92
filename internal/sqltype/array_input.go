package sqltype

import "strconv"

// arrayParser follows PostgreSQL 17, which stopped accepting sub-arrays of uneven depth.
type arrayParser struct {
	cursor
	lengths [maxDimensions]int // of the sub-arrays at each depth, plus one; 0 until one has ended
	depth   int                // at which the elements stand; 0 until known
	elems   [][]byte
	decoded []byte // holds every element; large enough never to move
}

func malformedArray() error { return invalid(codeBadText, "malformed array literal") }

// ParseArrayText reads an array's text form.
func ParseArrayText(b []byte) (Array, error) {
	if err := CheckEncoding(b); err != nil {
		return Array{}, err
	}
	p := arrayParser{cursor: cursor{text: b}, decoded: make([]byte, 0, len(b))}
	stated, err := p.bounds()
	if err != nil {
		return Array{}, err
	}
	if !p.punctuation('{') {
		return Array{}, malformedArray()
	}
	if err := p.subarray(1); err != nil {
		return Array{}, err
	}
	if !p.onlySpaceLeft() || stated != nil && len(stated) != p.depth {
		return Array{}, malformedArray()
	}
	a := Array{Elems: p.elems}
	for i, length := range p.lengths[:p.depth] {
		dim := Dim{Len: int32(length - 1), Lower: 1}
		if stated != nil {
			if dim.Lower = stated[i].Lower; dim != stated[i] {
				return Array{}, malformedArray()
			}
		}
		a.Dims = append(a.Dims, dim)
	}
	if len(a.Elems) == 0 {
		return Array{}, nil
	}
	return a, nil
}

func (p *arrayParser) punctuation(c byte) bool {
	p.span(isSpace)
	return p.accept(c)
}

// bounds reads a prefix such as [0:1][3]=.
func (p *arrayParser) bounds() ([]Dim, error) {
	var dims []Dim
	for p.punctuation('[') {
		if len(dims) == maxDimensions {
			return nil, tooManyDimensions()
		}
		lower := int64(1)
		upper, ok := p.subscript()
		if ok && p.accept(':') {
			lower = upper
			upper, ok = p.subscript()
		}
		if !ok || !p.accept(']') {
			return nil, malformedArray()
		}
		if upper < lower {
			return nil, invalid(codeBadSubscript, "upper bound cannot be less than lower bound")
		}
		dim := Dim{Len: int32(upper - lower + 1), Lower: int32(lower)}
		if err := dim.check(); err != nil {
			return nil, err
		}
		dims = append(dims, dim)
	}
	if dims != nil && !p.accept('=') {
		return nil, malformedArray()
	}
	return dims, nil
}

func (p *arrayParser) subscript() (int64, bool) {
	start := p.pos
	p.sign()
	p.span(isDigit)
	n, err := strconv.ParseInt(string(p.text[start:p.pos]), 10, 32)
	return n, err == nil
}

// subarray reads from after an opening brace to after its closing one.
func (p *arrayParser) subarray(depth int) error {
	if depth > maxDimensions {
		return tooManyDimensions()
	}
	count := 0
	for ; !p.punctuation('}'); count++ {
		var err error
		switch {
		case count > 0 && !p.accept(','):
			err = malformedArray()
		case p.punctuation('{'):
			err = p.subarray(depth + 1)
		case !p.reachDepth(depth):
			err = malformedArray()
		default:
			err = p.element()
		}
		if err != nil {
			return err
		}
	}
	if known := p.lengths[depth-1]; known != 0 && known != count+1 || count == 0 && !p.reachDepth(depth) {
		return malformedArray()
	}
	p.lengths[depth-1] = count + 1
	return nil
}

// reachDepth reports whether elements may stand at this depth.
func (p *arrayParser) reachDepth(depth int) bool {
	if p.depth == 0 {
		p.depth = depth
	}
	return p.depth == depth
}

func (p *arrayParser) element() error {
	quoted := p.accept('"')
	literal := quoted // quoted or escaped text is never NULL
	start := len(p.decoded)
	end := start // after the last byte that is not trailing white space
	for {
		escaped := p.accept('\\')
		c := p.peek()
		if p.done() || !escaped && !quoted && (c == '{' || c == '"') {
			return malformedArray()
		}
		if !escaped && (quoted && p.accept('"') || !quoted && (c == ',' || c == '}')) {
			break
		}
		p.decoded = append(p.decoded, c)
		p.pos++
		if literal = literal || escaped; quoted || escaped || !isSpace(c) {
			end = len(p.decoded)
		}
	}
	elem := p.decoded[start:end:end]
	if !literal && len(elem) == 0 {
		return malformedArray()
	}
	if !literal && isNullWord(elem) {
		elem = nil
	}
	p.elems = append(p.elems, elem)
	return nil
}
