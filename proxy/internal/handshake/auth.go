package handshake

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/xdg-go/scram"

	"pgseal/internal/pgerr"
	"pgseal/proxy/internal/wire"
)

const (
	scramPlain = "SCRAM-SHA-256"
	scramPlus  = "SCRAM-SHA-256-PLUS"
)

// Rejection is the server's refusal of a login.
type Rejection struct {
	Frame wire.Frame // the ErrorResponse
}

func (r *Rejection) Error() string { return "the server rejected the login" }

// Authenticate relays a login up to AuthenticationOk, which it leaves in the
// client's buffer. It reports whether the server asked for a credential.
func Authenticate(hello *Hello, client, server *wire.Link) (credential bool, err error) {
	if err := server.Send(hello.Packet); err != nil {
		return false, err
	}
	x := exchange{hello, client, server}
	for {
		method, frame, err := x.request()
		if err != nil {
			return false, err
		}
		switch method {
		case pgproto3.AuthTypeOk:
			client.Out.Add(frame)
			return credential, nil
		case pgproto3.AuthTypeSASLFinal:
			client.Out.Add(frame)
		case pgproto3.AuthTypeSASL:
			err = x.beginSASL(frame)
		case pgproto3.AuthTypeCleartextPassword, pgproto3.AuthTypeMD5Password, pgproto3.AuthTypeSASLContinue:
			err = x.relay(frame)
		default:
			err = pgerr.New("28000", "the server asked for authentication method %d, which pgseal cannot relay", method).
				WithHint("Use scram-sha-256, md5 or a password method in pg_hba.conf.")
		}
		if err != nil {
			return false, err
		}
		credential = true
	}
}

type exchange struct {
	hello          *Hello
	client, server *wire.Link
}

// request returns the server's next authentication message.
func (x exchange) request() (method uint32, frame wire.Frame, err error) {
	for {
		if frame, err = x.server.In.Next(); err != nil {
			return 0, nil, pgerr.New("08006", "the database server ended the login: %v", err)
		}
		switch kind := frame.Type(); {
		case kind == 'R' && len(frame.Body()) >= 4:
			return binary.BigEndian.Uint32(frame.Body()), frame, nil
		case kind == 'E':
			return 0, nil, &Rejection{frame}
		case kind == 'v' || kind == 'N':
			x.client.Out.Add(frame)
		default:
			return 0, nil, pgerr.New("08P01", "the database server broke the protocol during the login")
		}
	}
}

func (x exchange) askClient(request []byte) (wire.Frame, error) {
	if err := x.client.Send(request); err != nil {
		return nil, err
	}
	answer, err := x.client.In.Next()
	if err == nil && answer.Type() != 'p' {
		// Whatever it is, the server must not see it unread.
		return nil, fmt.Errorf("%w: expected a password response", wire.ErrMalformed)
	}
	return answer, err
}

func (x exchange) relay(request []byte) error {
	answer, err := x.askClient(request)
	if err != nil {
		return err
	}
	return x.server.Send(answer)
}

// beginSASL deals with channel binding, which ties SCRAM to the server's
// certificate. The client can bind only if pgseal shows it that same one.
func (x exchange) beginSASL(frame wire.Frame) error {
	var offer pgproto3.AuthenticationSASL
	if err := offer.Decode(frame.Body()); err != nil {
		return pgerr.New("08P01", "the database server broke the protocol during the login")
	}
	secured, ok := x.server.Conn.(*tls.Conn)
	if !ok || !slices.Contains(offer.AuthMechanisms, scramPlus) {
		return x.relay(frame)
	}
	state := secured.ConnectionState()
	switch {
	case !x.hello.TLS:
		offer.AuthMechanisms = slices.DeleteFunc(offer.AuthMechanisms, func(name string) bool { return name == scramPlus })
		unbound, err := offer.Encode(nil)
		if err != nil {
			return err
		}
		return x.relay(unbound)
	case bytes.Equal(state.PeerCertificates[0].Raw, x.hello.presented):
		return x.relay(frame)
	}
	// Without -PLUS in the offer a TLS client says that it could have bound, and the server takes that for a downgrade.
	answer, err := x.askClient([]byte{'R', 0, 0, 0, 8, 0, 0, 0, pgproto3.AuthTypeCleartextPassword})
	if err != nil {
		return err
	}
	password := wire.NewFields(answer.Body())
	return x.proveUpstream(string(password.Text()), &state)
}

// proveUpstream does SCRAM with the server on the client's behalf.
func (x exchange) proveUpstream(password string, state *tls.ConnectionState) error {
	prover, err := scram.SHA256.NewClient("", password, "")
	if err != nil {
		// Like the server, use a password that SASLprep rejects as it is.
		if prover, err = scram.SHA256.NewClientUnprepped("", password, ""); err != nil {
			return pgerr.New("28P01", "the password cannot be used with SCRAM")
		}
	}
	prover = prover.WithMinIterations(1)
	mechanism, conversation := scramPlain, prover.NewConversation()
	if binding, err := scram.NewTLSServerEndpointBinding(state); err == nil {
		mechanism, conversation = scramPlus, prover.NewConversationWithChannelBinding(binding)
	}
	first, err := conversation.Step("")
	if err != nil {
		return err
	}
	if err := x.sendServer(&pgproto3.SASLInitialResponse{AuthMechanism: mechanism, Data: []byte(first)}); err != nil {
		return err
	}
	proof, err := x.step(conversation, pgproto3.AuthTypeSASLContinue)
	if err != nil {
		return err
	}
	if err := x.sendServer(&pgproto3.SASLResponse{Data: []byte(proof)}); err != nil {
		return err
	}
	_, err = x.step(conversation, pgproto3.AuthTypeSASLFinal)
	return err
}

func (x exchange) step(conversation *scram.ClientConversation, expected uint32) (string, error) {
	method, frame, err := x.request()
	if err != nil {
		return "", err
	}
	response, err := conversation.Step(string(frame.Body()[4:]))
	if method != expected || err != nil {
		return "", pgerr.New("28000", "the database server did not prove that it knows the password")
	}
	return response, nil
}

func (x exchange) sendServer(message pgproto3.FrontendMessage) error {
	encoded, err := message.Encode(nil)
	if err != nil {
		return err
	}
	return x.server.Send(encoded)
}
