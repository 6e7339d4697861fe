package wireagent

import (
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/internal/sim/client"
)

func (a *Agent) agui(w http.ResponseWriter, r *http.Request) {
	body := readBody(r)
	thread, run, message := client.Member(body, `"threadId"`), client.Member(body, `"runId"`), uuid.NewString()
	o := openSSE(w, r)
	o.emit("", "", `{"type":"RUN_STARTED","threadId":"%s","runId":"%s"}`, thread, run)
	o.emit("", "", `{"type":"TEXT_MESSAGE_START","messageId":"%s","role":"assistant"}`, message)
	o.play(a.script(body), func(_ int, text []byte, _ time.Time) {
		o.emit("", "", `{"type":"TEXT_MESSAGE_CONTENT","messageId":"%s","delta":"%s"}`, message, text)
	})
	o.emit("", "", `{"type":"TEXT_MESSAGE_END","messageId":"%s"}`, message)
	o.emit("", "", `{"type":"RUN_FINISHED","threadId":"%s","runId":"%s"}`, thread, run)
}
