package proxy

import (
	"bytes"

	"pgseal/internal/lexer"
	"pgseal/proxy/internal/wire"
)

// A Query gets its rows as text, so ciphertext travels as hex. For many rows
// that costs more than the extended protocol does, which can ask for binary.
const (
	bulkyRows = 100
	bulkyName = "pgseal.bulky"
)

// noteRows takes the size of one result for that of the next.
func (p *planned) noteRows(rows int64) {
	if bulky := rows >= bulkyRows; p != nil && p.narrows && p.bulky.Load() != bulky {
		p.bulky.Store(bulky)
	}
}

// isBulky reports whether a Query of one statement is better sent by sendBulky.
func (q *requests) isBulky(st *lexer.Statement, message *composed) bool {
	p := message.first.planned
	return p != nil && p.bulky.Load() && message.first == message.last && message.traits == 0 &&
		st.Params == 0 && len(message.sql) <= keptScratch && q.ledger.look().unanswered == 0
}

func (q *requests) sendBulky(message *composed) error {
	p := message.first.planned
	once := &statement{name: bulkyName, planned: p, serverSQL: bytes.Clone(message.sql), offServer: true}
	bind := wire.Bind{Statement: []byte(bulkyName), ResultFormats: q.serverFormats(nil, p)}
	return q.sendPrepared(once, bind.Append(nil), message.first)
}
