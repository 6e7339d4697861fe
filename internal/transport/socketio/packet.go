// Package socketio speaks Socket.IO 5 over Engine.IO 4, as server and as client,
// on the main namespace, over WebSocket and long polling.
//
// The protocol is written here because it is small and because a library would
// not fit: relaying an event must not decode or allocate, bursts must leave in
// one write, and the server runs on fasthttp. WebSocket framing is gorilla's.
package socketio

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// Engine.IO packet types. A message holds a Socket.IO packet.
const (
	engineOpen    = '0'
	engineClose   = '1'
	enginePing    = '2'
	enginePong    = '3'
	engineMessage = '4'
	engineUpgrade = '5'
	engineNoop    = '6'
)

// Socket.IO packet types.
const (
	kindConnect      = '0'
	kindDisconnect   = '1'
	kindEvent        = '2'
	kindAck          = '3'
	kindConnectError = '4'
	kindBinaryEvent  = '5'
	kindBinaryAck    = '6'
)

const (
	// In a polling body, separator joins packets and base64Mark starts a binary one.
	separator  = 0x1E
	base64Mark = 'b'

	noID           = -1
	maxDigits      = 16
	maxAttachments = 64
)

var (
	errMalformed = errors.New("a Socket.IO packet is malformed")
	errTooLarge  = errors.New("a Socket.IO message is too large")
)

func tooLarge(limit int) error { return fmt.Errorf("%w: the limit is %d bytes", errTooLarge, limit) }

// handshake is the payload of Engine.IO's open packet.
type handshake struct {
	SID          string   `json:"sid"`
	Upgrades     []string `json:"upgrades"`
	PingInterval float64  `json:"pingInterval"`
	PingTimeout  float64  `json:"pingTimeout"`
	MaxPayload   int      `json:"maxPayload"`
}

// packet is a Socket.IO packet. Its slices point into the parsed text.
type packet struct {
	kind        byte
	attachments int
	namespace   []byte // nil for the main one
	id          int64
	data        []byte // JSON, not yet checked
}

// parsePacket reads <kind>[<attachments>-][<namespace>,][<id>][<JSON>].
func parsePacket(text []byte) (packet, error) {
	if len(text) == 0 || text[0] < kindConnect || text[0] > kindBinaryAck {
		return packet{}, errMalformed
	}
	p, rest := packet{kind: text[0]}, text[1:]
	if p.kind == kindBinaryEvent || p.kind == kindBinaryAck {
		count, after := cutNumber(rest)
		if count == noID || len(after) == 0 || after[0] != '-' {
			return packet{}, errMalformed
		}
		if count > maxAttachments {
			return packet{}, fmt.Errorf("%w: the limit is %d attachments", errTooLarge, maxAttachments)
		}
		p.kind -= kindBinaryEvent - kindEvent
		p.attachments, rest = int(count), after[1:]
	}
	if len(rest) > 0 && rest[0] == '/' {
		if p.namespace, rest, _ = bytes.Cut(rest, []byte(",")); len(p.namespace) == 1 {
			p.namespace = nil
		}
	}
	if p.id, p.data = cutNumber(rest); !p.hasItsShape() {
		return packet{}, errMalformed
	}
	return p, nil
}

func (p *packet) hasItsShape() bool {
	switch p.kind {
	case kindConnect:
		return len(p.data) == 0 || jsonscan.IsObject(p.data)
	case kindDisconnect:
		return len(p.data) == 0
	case kindEvent:
		return jsonscan.IsArray(p.data)
	case kindAck:
		return p.id != noID && jsonscan.IsArray(p.data)
	}
	return true
}

// cutNumber takes leading digits off text. Without any it returns noID.
func cutNumber(text []byte) (number int64, rest []byte) {
	digits := 0
	for ; digits < min(len(text), maxDigits) && '0' <= text[digits] && text[digits] <= '9'; digits++ {
		number = number*10 + int64(text[digits]-'0')
	}
	if digits == 0 {
		return noID, text
	}
	return number, text[digits:]
}

// items splits a clean JSON array.
func items(array []byte) (values [][]byte) {
	for cursor := jsonscan.Walk(array); cursor.Next(); {
		values = append(values, cursor.Value)
	}
	return values
}

// assembler joins a packet with the binary messages that follow it.
type assembler struct {
	limit       int // of a packet and its attachments together
	waiting     packet
	attachments [][]byte
	size        int
}

// text takes a Socket.IO packet. It is complete unless attachments are due.
func (a *assembler) text(text []byte) (p packet, complete bool, err error) {
	if a.waiting.attachments > 0 {
		return p, false, fmt.Errorf("%w: an announced attachment is missing", errMalformed)
	}
	if p, err = parsePacket(text); err != nil || p.attachments == 0 {
		return p, err == nil, err
	}
	p.namespace, p.data = bytes.Clone(p.namespace), bytes.Clone(p.data)
	a.waiting, a.attachments, a.size = p, nil, len(text)
	return p, false, nil
}

// binary takes an attachment and keeps it. The last one completes its packet.
func (a *assembler) binary(data []byte) (p packet, complete bool, err error) {
	if a.waiting.attachments == 0 {
		return p, false, fmt.Errorf("%w: binary data was not announced", errMalformed)
	}
	if a.size += len(data); a.size > a.limit {
		return p, false, tooLarge(a.limit)
	}
	if a.attachments = append(a.attachments, data); len(a.attachments) < a.waiting.attachments {
		return p, false, nil
	}
	p, a.waiting = a.waiting, packet{}
	return p, true, nil
}

// takeAttachments returns those of the packet that was just completed.
func (a *assembler) takeAttachments() (attachments [][]byte) {
	attachments, a.attachments = a.attachments, nil
	return attachments
}

// Binary is an argument that travels as an attachment instead of as JSON.
type Binary []byte

// message is an outgoing Engine.IO packet and the attachments that follow it.
type message struct {
	text        []byte
	attachments [][]byte
}

func plain(text string) message { return message{text: []byte(text)} }

// encode makes an event or an ack, whose JSON array holds values.
func encode(kind byte, id int64, values []any) (message, error) {
	var m message
	array := []byte("[")
	for i, value := range values {
		if i > 0 {
			array = append(array, ',')
		}
		if attachment, ok := value.(Binary); ok {
			array = fmt.Appendf(array, `{"_placeholder":true,"num":%d}`, len(m.attachments))
			m.attachments = append(m.attachments, attachment)
			continue
		}
		encoded, err := encodeJSON(value)
		if err != nil {
			return message{}, err
		}
		array = append(array, encoded...)
	}
	m.text = []byte{engineMessage, kind}
	if len(m.attachments) > 0 {
		m.text = fmt.Appendf(nil, "%c%c%d-", engineMessage, kind+kindBinaryEvent-kindEvent, len(m.attachments))
	}
	if id != noID {
		m.text = strconv.AppendInt(m.text, id, 10)
	}
	m.text = append(append(m.text, array...), ']')
	return m, nil
}

// encodeJSON returns clean JSON: a stray control byte could pass for a separator.
func encodeJSON(value any) ([]byte, error) {
	encoded, err := sonic.Marshal(value)
	if err != nil {
		return nil, fmt.Errorf("encoding a Socket.IO argument: %w", err)
	}
	if encoded = jsonscan.Cleaned(encoded); encoded == nil {
		return nil, errors.New("a Socket.IO argument is not valid JSON")
	}
	return encoded, nil
}

// fromPolling undoes the base64 of a binary packet in a polling body.
func fromPolling(text []byte) (data []byte, binary bool, err error) {
	if len(text) == 0 || text[0] != base64Mark {
		return text, false, nil
	}
	if data, err = base64.StdEncoding.AppendDecode(nil, text[1:]); err != nil {
		return nil, false, fmt.Errorf("%w: %w", errMalformed, err)
	}
	return data, true, nil
}

func appendBase64(dst, data []byte) []byte {
	return base64.StdEncoding.AppendEncode(append(dst, base64Mark), data)
}
