package vercel

import "github.com/dragoman/dragoman/downstreams"

// refuse answers in plain text, since useChat makes the whole body its error's message.
func refuse(c *downstreams.Call, refusal *downstreams.Refusal) error {
	c.SetHeader("Dragoman-Error", refusal.Code)
	c.SetHeader("X-Content-Type-Options", "nosniff")
	return c.Send("text/plain; charset=utf-8", []byte(refusal.Message))
}
