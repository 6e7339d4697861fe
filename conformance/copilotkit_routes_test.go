package conformance

import "maps"

// The probes of CopilotKit's routes.
func init() {
	const (
		agent  = "/copilotkit/agent/default"
		thread = "/copilotkit/threads/SESSION"
		input  = `{"threadId":"SESSION","messages":[{"id":"m","role":"user","content":"yes"}]}`
	)
	maps.Copy(private, map[string]probe{
		"POST /copilotkit":                             {body: `{"method":"agent/connect","params":{"agentId":"default"},"body":` + input + `}`},
		"GET /copilotkit/info":                         {general: true},
		"POST /copilotkit/agent/{agent}/run":           {target: agent + "/run", body: input},
		"POST /copilotkit/agent/{agent}/connect":       {target: agent + "/connect", body: input},
		"POST /copilotkit/agent/{agent}/stop/{thread}": {target: agent + "/stop/SESSION", body: `{"runId":"RUN"}`},
		"GET /copilotkit/threads":                      {},
		"PATCH /copilotkit/threads/{thread}":           {target: thread, body: `{"name":"mine"}`},
		"DELETE /copilotkit/threads/{thread}":          {target: thread},
		"POST /copilotkit/threads/{thread}/archive":    {target: thread + "/archive"},
		"GET /copilotkit/threads/{thread}/messages":    {target: thread + "/messages"},
	})
}
