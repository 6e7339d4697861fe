package kdcube

import (
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

// client is a Socket.IO peer with what its handshake said.
type client struct {
	*server
	credentials                       downstreams.Credentials
	session, tenant, upstream, detail string
	socket                            *downstreams.SocketIO
}

// acceptSocket keeps the request's credentials, which are checked with those of the connect packet.
func (s *server) acceptSocket(c *downstreams.Call) (downstreams.SocketIOConnect, error) {
	if s.Draining() {
		return nil, errDraining
	}
	handshake := client{
		server: s, credentials: c.Credentials(),
		session: c.Header("User-Session-ID"), upstream: c.Header(downstreams.UpstreamHeader), detail: c.Detail(),
	}
	return func(socket *downstreams.SocketIO, auth []byte) (downstreams.SocketIOListener, error) {
		connected := handshake
		listener, err := connected.connect(socket, auth)
		if err != nil {
			return listener, s.Refusal(err)
		}
		return listener, nil
	}, nil
}

func (c *client) connect(socket *downstreams.SocketIO, payload []byte) (downstreams.SocketIOListener, error) {
	var auth struct {
		Token   string `json:"bearer_token"`
		IDToken string `json:"id_token"`
		Session string `json:"user_session_id"`
		Tenant  string `json:"tenant"`
		Project string `json:"project"`
	}
	if err := c.Decode(payload, &auth); err != nil {
		return downstreams.SocketIOListener{}, err
	}
	c.socket, c.tenant, c.credentials = socket, auth.Tenant, c.credentials.WithPayload(auth.Token, auth.IDToken)
	if c.session == "" {
		c.session = auth.Session
	}
	who, err := c.identify()
	if err != nil {
		return downstreams.SocketIOListener{}, err
	}
	release, err := c.OpenStream(who.Identity)
	if err != nil {
		return downstreams.SocketIOListener{}, err
	}
	p := c.newPeer(who, socket.SID(), auth.Project, c.detail)
	if err := c.join(p); err != nil {
		release()
		return downstreams.SocketIOListener{}, err
	}
	p.open(socket, "session_info", "ready")
	return downstreams.SocketIOListener{Owner: who.Owner(), Event: c.event, Disconnect: func() { p.leave(); release() }}, nil
}

// identify is asked again for each event, since a socket can outlive its token.
func (c *client) identify() (caller, error) {
	identity, err := c.Verify(c.credentials)
	if err != nil {
		return caller{}, err
	}
	who, err := admit(identity, c.session)
	return who.inTenant(c.tenant), err
}

type refusedAck struct {
	OK     bool `json:"ok"`
	Status int  `json:"status"`
	refusalDetail
}

func (c *client) event(e *downstreams.SocketIOEvent) {
	reply, err := c.handle(e)
	if err != nil {
		refusal := c.Refusal(err)
		reply = refusedAck{false, refusal.Status, refusalDetail{refusal.Message, refusal.Code, refusal.RetrySeconds()}}
	}
	_ = e.Ack(reply) // these types always encode
}

func (c *client) handle(e *downstreams.SocketIOEvent) (reply any, err error) {
	who, err := c.identify()
	if err != nil {
		return nil, err
	}
	var first []byte
	if len(e.Args) > 0 {
		first = e.Args[0]
	}
	switch e.Name {
	case "chat_message":
		return c.chatMessage(who, first, e.Attachments)
	case "conv_status.get":
		var question statusQuestion
		if err := c.Decode(first, &question); err != nil {
			return nil, err
		}
		question.Peer = c.socket.SID()
		return c.reportStatus(c.ctx, who, question)
	case "ping":
		pong := struct {
			Time time.Time `json:"timestamp"`
		}{time.Now().UTC()}
		return pong, c.socket.Emit("pong", pong)
	}
	return nil, invalid("unknown event: the proxy takes chat_message, conv_status.get and ping")
}

func (c *client) chatMessage(who caller, data []byte, attachments [][]byte) (*ack, error) {
	m, err := c.parse(data)
	if err != nil {
		return nil, err
	}
	files := make([]event.File, len(attachments))
	for i, content := range attachments {
		files[i].Data = content
	}
	if err := m.attach(files); err != nil {
		return nil, err
	}
	m.peer, m.upstream, m.endpoint = c.socket.SID(), c.upstream, "/socket.io/"
	reply, err := c.submit(c.ctx, who, m)
	if err == nil {
		reply.OK = true
	}
	return reply, err
}
