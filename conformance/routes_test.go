package conformance

// public lists the routes that need no credential. They hold nobody's data.
var public = []string{
	"GET /healthz", "GET /readyz", "GET /metrics", "GET /health", "GET /", "GET /openapi.json",
	"GET /api/auth/status", "POST /api/auth/login", "POST /api/auth/logout",
	"GET /console/static/{file...}", "POST /console/login", "POST /console/logout",
	"GET /.well-known/agent-card.json", "GET /a2a/{name}/.well-known/agent-card.json",
	"* /socket.io/", // the credential comes after the handshake: see TestSocketIOKeepsOthersOut
	"/grpc.health.v1.Health/Check", "/grpc.health.v1.Health/List", "/grpc.health.v1.Health/Watch",
	"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
}

// probe is a request that aims at someone's data. SESSION, RUN and FILE stand for their ids.
type probe struct {
	// target is the path and the query, if they differ from the route.
	target, body string
	// asks is the type of the question that the run waits on, if not approval.
	asks string
	// shows is what only the owner's reply has, where it has no secret and no other status, and changes nothing.
	shows string
	// general marks a route that can name nobody's data, and endless one whose reply never ends.
	general, endless bool
}

const (
	ofSession   = "?session_id=SESSION"
	inSession   = `{"session_id":"SESSION"}`
	cubeSession = "/api/cb/conversations/acme/p/SESSION"
	koderRun    = "/v1/agent/runs/RUN"
	consoleRun  = `{"run":"RUN","text":"go left","approved":true}`
	uploadForm  = "--part\r\nContent-Disposition: form-data; name=\"session_id\"\r\n\r\nSESSION\r\n" +
		"--part\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a.txt\"\r\n\r\nhi\r\n--part--\r\n"

	copilotAgent  = "/copilotkit/agent/default"
	copilotThread = "/copilotkit/threads/SESSION"
	copilotInput  = `{"threadId":"SESSION","messages":[{"id":"m","role":"user","content":"yes"}]}`
)

// private has every other route. A target that starts with ? is a query alone.
var private = map[string]probe{
	"POST /chat/agui/stream": {body: `{"threadId":"SESSION","runId":"RUN","messages":[{"id":"m","role":"user","content":"hi"}]}`},

	"POST /copilotkit":                             {body: `{"method":"agent/connect","params":{"agentId":"default"},"body":` + copilotInput + `}`},
	"GET /copilotkit/info":                         {general: true},
	"POST /copilotkit/agent/{agent}/run":           {target: copilotAgent + "/run", body: copilotInput},
	"POST /copilotkit/agent/{agent}/connect":       {target: copilotAgent + "/connect", body: copilotInput},
	"POST /copilotkit/agent/{agent}/stop/{thread}": {target: copilotAgent + "/stop/SESSION", body: `{"runId":"RUN"}`},
	"GET /copilotkit/threads":                      {},
	"PATCH /copilotkit/threads/{thread}":           {target: copilotThread, body: `{"name":"mine"}`},
	"DELETE /copilotkit/threads/{thread}":          {target: copilotThread},
	"POST /copilotkit/threads/{thread}/archive":    {target: copilotThread + "/archive"},
	"GET /copilotkit/threads/{thread}/messages":    {target: copilotThread + "/messages"},

	"GET /api/projects":           {general: true},
	"GET /api/profiles":           {general: true},
	"GET /api/profile/active":     {general: true},
	"GET /api/workspaces":         {general: true},
	"GET /api/reasoning":          {general: true},
	"GET /api/commands":           {general: true},
	"GET /api/settings":           {general: true},
	"GET /api/models":             {general: true},
	"GET /api/sessions":           {},
	"GET /api/session":            {target: ofSession},
	"GET /api/session/status":     {target: ofSession},
	"POST /api/session/new":       {body: inSession, general: true},
	"POST /api/session/rename":    {body: `{"session_id":"SESSION","title":"mine"}`},
	"POST /api/session/delete":    {body: inSession},
	"GET /api/session/yolo":       {target: ofSession},
	"POST /api/session/yolo":      {body: `{"session_id":"SESSION","enabled":false}`},
	"POST /api/upload":            {body: uploadForm},
	"POST /api/chat/start":        {body: `{"session_id":"SESSION","message":"hi","attachments":["/uploads/FILE/a.txt"]}`},
	"GET /api/chat/stream":        {target: "?stream_id=RUN"},
	"GET /api/chat/stream/status": {target: "?stream_id=RUN", shows: `"active":true`},
	"POST /api/chat/steer":        {body: `{"session_id":"SESSION","text":"go left"}`, shows: `"accepted":true`},
	"GET /api/chat/cancel":        {target: "?stream_id=RUN"},
	"POST /api/chat/cancel":       {target: "?stream_id=RUN", general: true},
	"POST /api/goal":              {body: `{"session_id":"SESSION","args":"status"}`},
	"POST /api/btw":               {body: `{"session_id":"SESSION","question":"hi"}`},
	"POST /api/background":        {body: `{"session_id":"SESSION","prompt":"hi"}`},
	"GET /api/background/status":  {target: ofSession},
	"GET /api/approval/pending":   {target: ofSession},
	"GET /api/approval/stream":    {target: ofSession},
	"POST /api/approval/respond":  {body: `{"session_id":"SESSION","choice":"once"}`},
	"GET /api/clarify/pending":    {target: ofSession, asks: "question"},
	"GET /api/clarify/stream":     {target: ofSession, asks: "question"},
	"POST /api/clarify/respond":   {body: `{"session_id":"SESSION","response":"red"}`, asks: "question"},

	"GET /api/sessions/search":           {target: "?q=title"},
	"GET /api/session/export":            {target: ofSession},
	"GET /api/file/raw":                  {target: ofSession + "&path=SECRET.txt"},
	"POST /api/session/update":           {body: `{"session_id":"SESSION","model":"other"}`},
	"POST /api/session/title/regenerate": {body: inSession},
	"POST /api/session/pin":              {body: inSession},
	"POST /api/session/archive":          {body: inSession},
	"POST /api/session/truncate":         {body: `{"session_id":"SESSION","keep_count":0}`},
	"POST /api/session/undo":             {body: inSession},
	"POST /api/session/retry":            {body: inSession},
	"POST /api/session/clear":            {body: inSession},
	"POST /api/session/branch":           {body: inSession},
	"POST /api/session/duplicate":        {body: inSession},
	"POST /api/session/move":             {body: inSession, general: true},
	"POST /api/share/create":             {body: inSession, general: true},
	"POST /api/projects/create":          {body: "{}", general: true},

	"GET /profile":                {general: true},
	"GET /api/cp-frontend-config": {general: true},
	"GET /sse/stream":             {target: "?stream_id=peer&tenant=acme", general: true, endless: true}, // see TestAKDCubePeerHearsOnlyItsOwnTurns
	"POST /sse/chat":              {body: `{"conversation_id":"SESSION","tenant":"acme","message":"yes"}`},
	"POST /sse/conv_status.get":   {body: `{"conversation_id":"SESSION","tenant":"acme"}`},

	"GET /api/cb/conversations/{tenant}/{project}": {target: "/api/cb/conversations/acme/default"},
	"* /api/integrations/bundles/{path...}":        {target: "/api/integrations/bundles/acme/default/helper/public/a", general: true},

	"POST /api/cb/conversations/{tenant}/{project}/search":                     {target: "/api/cb/conversations/acme/p/search", body: `{"scope":"conversation","conversation_id":"SESSION"}`},
	"DELETE /api/cb/conversations/{tenant}/{project}/{id}":                     {target: cubeSession},
	"POST /api/cb/conversations/{tenant}/{project}/{id}/fetch":                 {target: cubeSession + "/fetch", body: "{}"},
	"POST /api/cb/conversations/{tenant}/{project}/{id}/turns/{turn}/feedback": {target: cubeSession + "/turns/RUN/feedback", body: `{"reaction":"ok"}`},
	"POST /api/cb/conversations/{tenant}/{project}/{id}/turns-with-feedbacks":  {target: cubeSession + "/turns-with-feedbacks", body: "{}"},

	// No probe can name a file for these. TestAnyAgentsFileIsItsOwnersToDownload in downstreams/kdcube does.
	"POST /api/cb/resources/by-rn":      {body: `{"rn":"FILE"}`, general: true},
	"GET /api/cb/resources/files/{ref}": {target: "/api/cb/resources/files/FILE", general: true},
	"POST /api/integrations/bundles/{tenant}/{project}/{bundle}/operations/scene_object_action": {
		target: "/api/integrations/bundles/acme/p/b/operations/scene_object_action", body: `{"data":{"action":"download","object_ref":"FILE"}}`, general: true,
	},

	"POST /v1/agent/runs":                   {body: `{"session_id":"SESSION","prompt":"hi"}`},
	"GET /v1/agent/runs/{id}":               {target: koderRun},
	"GET /v1/agent/runs/{id}/stream":        {target: koderRun + "/stream"},
	"GET /v1/agent/runs/{id}/replay":        {target: koderRun + "/replay"},
	"POST /v1/agent/runs/{id}/cancel":       {target: koderRun + "/cancel", body: "{}"},
	"POST /v1/agent/runs/{id}/pause":        {target: koderRun + "/pause", body: "{}"},
	"POST /v1/agent/runs/{id}/resume":       {target: koderRun + "/resume", body: "{}"},
	"POST /v1/agent/runs/{id}/redirect":     {target: koderRun + "/redirect", body: `{"text":"go left"}`},
	"POST /v1/agent/runs/{id}/approve_plan": {target: koderRun + "/approve_plan", body: "{}"},

	// The other methods are in TestATaskIsUnknownToOthers, in downstreams/a2a.
	"POST /a2a/{name}": {target: "/a2a/script/", body: `{"jsonrpc":"2.0","id":1,"method":"GetTask","params":{"id":"RUN"}}`},

	"POST /v1/chat/completions":    {body: `{"model":"script","messages":[{"role":"user","content":"hi"}]}`, general: true},
	"GET /v1/models":               {general: true},
	"GET /v1/models/{name...}":     {target: "/v1/models/script", general: true},
	"POST /api/chat":               {body: `{"id":"SESSION","messages":[{"id":"m","role":"user","parts":[{"type":"text","text":"yes"}]}]}`},
	"GET /api/chat/{id}/stream":    {target: "/api/chat/SESSION/stream", endless: true},
	"DELETE /api/chat/{id}/stream": {target: "/api/chat/SESSION/stream"},

	"GET /admin/v1/me":        {general: true},
	"GET /admin/v1/upstreams": {general: true},
	"GET /admin/v1/runs":      {general: true},
	"GET /admin/v1/usage":     {general: true},
	// The owner is no operator either; internal/server/admin tests one.
	"POST /admin/v1/runs/{tenant}/{user}/{id}/cancel": {target: "/admin/v1/runs/acme/alice/RUN/cancel", general: true},
	"GET /admin/v1/users/{tenant}/{user}/export":      {target: "/admin/v1/users/acme/alice/export", general: true},
	"DELETE /admin/v1/users/{tenant}/{user}":          {target: "/admin/v1/users/acme/alice", general: true},

	"GET /v1/sessions":                   {},
	"GET /v1/sessions/{id}":              {target: "/v1/sessions/SESSION"},
	"PATCH /v1/sessions/{id}":            {target: "/v1/sessions/SESSION", body: `{"title":"mine"}`},
	"DELETE /v1/sessions/{id}":           {target: "/v1/sessions/SESSION"},
	"GET /v1/sessions/{id}/messages":     {target: "/v1/sessions/SESSION/messages"},
	"GET /v1/sessions/{id}/files/{file}": {target: "/v1/sessions/SESSION/files/FILE"},

	"GET /console":             {general: true},
	"GET /console/api/setup":   {general: true},
	"GET /console/api/runs":    {},
	"GET /console/api/stream":  {target: "?run=RUN"},
	"POST /console/api/start":  {body: `{"session":"SESSION","message":"hi"}`},
	"POST /console/api/steer":  {body: consoleRun},
	"POST /console/api/cancel": {body: consoleRun},
	"POST /console/api/answer": {body: consoleRun},

	"GET /console/api/conversations": {},
	"GET /console/api/conversation":  {target: "?session=SESSION"},
	"GET /console/api/file":          {target: "?session=SESSION&id=FILE"},
	"GET /console/api/unmatched":     {target: "?run=RUN"},
	"POST /console/api/rename":       {body: `{"session":"SESSION","text":"mine"}`},
	"POST /console/api/delete":       {body: `{"session":"SESSION"}`},
	"POST /console/api/draft":        {general: true, body: `{"recording":"data: {\"text\":\"Good morning to you.\"}\n\n"}`},
	"POST /console/api/explain":      {general: true},
}
