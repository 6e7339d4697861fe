package event

// Frame is one message of a dialect, apart from the transport that carries it.
// Its slices are borrowed: they are valid until the call that passed them returns.
type Frame struct {
	// Name is the SSE or Socket.IO event name, empty where the dialect has none.
	Name []byte
	// ID is the SSE id, empty where the dialect has none.
	ID []byte
	// Data is the payload. An encoder's is valid JSON on one line.
	Data []byte
	// Rule is the FILE:LINE of the table rule that made an outgoing frame.
	Rule string
}
