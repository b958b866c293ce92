package crypto

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
)

// A per-record envelope is
//
//	[0][root generation: 4][length: 2][wrapped key][IV][ciphertext and tag]
//
// The generation counts root key rotations. Wrapped keys are opaque, so without
// it nothing could tell which records a rotation has yet to reach.
const (
	recordPrefix = 1 + 4
	recordHeader = recordPrefix + 2
)

// Shredded takes the place of a container that was erased: an envelope with no key and no ciphertext.
const Shredded = "\x00\x00\x00\x00\x00\x00\x00"

// RecordPrefix returns the bytes that every envelope of a root generation starts with.
func RecordPrefix(generation uint32) []byte {
	return binary.BigEndian.AppendUint32([]byte{0}, generation)
}

// SealRecord seals a value under a key of its own, and appends the envelope to dst.
func SealRecord(ctx context.Context, p Provider, generation uint32, dst, value, aad []byte) ([]byte, error) {
	raw, wrapped, err := p.Generate(ctx, recordBinding(aad, generation))
	if err != nil {
		return nil, err
	}
	defer clear(raw)
	header, err := makeRecordHeader(generation, wrapped)
	if err != nil {
		return nil, err
	}
	key, err := newDataKey(header, raw)
	if err != nil {
		return nil, err
	}
	return key.Seal(dst, value, aad), nil
}

// RecordKey unwraps the key that opens one envelope.
func RecordKey(ctx context.Context, p Provider, sealed, aad []byte) (*DataKey, error) {
	raw, end, err := unwrapRecord(ctx, p, sealed, aad)
	if err != nil {
		return nil, err
	}
	defer clear(raw)
	return newDataKey(bytes.Clone(sealed[:end]), raw)
}

// RewrapRecord returns an envelope with its key wrapped anew. The ciphertext
// stays, so copies of one value can still be recognised as such.
func RewrapRecord(ctx context.Context, p Provider, generation uint32, sealed, aad []byte) ([]byte, error) {
	raw, end, err := unwrapRecord(ctx, p, sealed, aad)
	if err != nil {
		return nil, err
	}
	defer clear(raw)
	wrapped, err := p.Wrap(ctx, recordBinding(aad, generation), raw)
	if err != nil {
		return nil, err
	}
	header, err := makeRecordHeader(generation, wrapped)
	if err != nil {
		return nil, err
	}
	return append(header, sealed[end:]...), nil
}

func makeRecordHeader(generation uint32, wrapped []byte) ([]byte, error) {
	if len(wrapped) == 0 || len(wrapped) > math.MaxUint16 {
		return nil, fmt.Errorf("the key service returned a wrapped key of %d bytes", len(wrapped))
	}
	return append(binary.BigEndian.AppendUint16(RecordPrefix(generation), uint16(len(wrapped))), wrapped...), nil
}

// unwrapRecord returns an envelope's key, and where its header ends.
func unwrapRecord(ctx context.Context, p Provider, sealed, aad []byte) (raw []byte, end int, err error) {
	if len(sealed) < recordHeader || sealed[0] != 0 {
		return nil, 0, ErrCorrupt
	}
	end = recordHeader + int(binary.BigEndian.Uint16(sealed[recordPrefix:]))
	if end == recordHeader || len(sealed) < end+overhead {
		return nil, 0, ErrCorrupt
	}
	raw, err = p.Unwrap(ctx, recordBinding(aad, binary.BigEndian.Uint32(sealed[1:])), sealed[recordHeader:end])
	return raw, end, err
}

// recordBinding names the column by its associated data, which survives a rename.
func recordBinding(aad []byte, generation uint32) Binding {
	b := Binding{Name: string(aad), Purpose: "record", Version: strconv.FormatUint(uint64(generation), 10)}
	if b.Name == "" {
		b.Name = "pgseal"
	}
	return b
}
