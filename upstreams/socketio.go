package upstreams

import (
	"context"

	"github.com/dragoman/dragoman/internal/transport/socketio"
)

type (
	// SocketIO is a connected Socket.IO client, and a [Source]. Emit sends an
	// event, and Call also waits for its ack. One goroutine must keep reading.
	SocketIO = socketio.Client
	// SocketIOOptions has the endpoint's Path, the Auth object of the connect
	// packet, and the Header and Caller of a [Request].
	SocketIOOptions = socketio.DialOptions
	// SocketIOBinary is an argument that travels as an attachment instead of as JSON.
	SocketIOBinary = socketio.Binary
)

// DialSocketIO connects over WebSocket, or by polling where that is refused. The connection ends with ctx.
func DialSocketIO(ctx context.Context, agent *Client, o SocketIOOptions) (*SocketIO, error) {
	return socketio.Dial(ctx, agent, o)
}
