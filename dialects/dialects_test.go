package dialects_test

import (
	"testing"

	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/proxy"
	"github.com/dragoman/dragoman/proxy/proxytest"
	"github.com/dragoman/dragoman/upstreams"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// peers has the client and the agent of each dialect. One that is missing here fails.
func peers(d proxy.Dialect) proxytest.Suite {
	return map[string]proxytest.Suite{
		"agui":      {Ask: askAs(client.AGUI), Agent: ownRoutes(d, client.AGUIPath)},
		"hermes":    {Ask: askAs(client.Hermes), Agent: ownRoutes(d, "")},
		"kdcube":    {Ask: askAs(client.KDCube), Agent: ownRoutes(d, "")},
		"koder":     {Ask: askAs(client.Koder), Agent: ownRoutes(d, "")},
		"a2a":       {Ask: askAs(client.A2A), Agent: ownRoutes(d, "")},
		"openai":    {Ask: askOpenAI, Agent: ownRoutes(d, "")},
		"vercel":    {Ask: askVercel},
		"anthropic": {Agent: startAnthropic},
		"table":     {Ask: askWidget, Agent: ownRoutes(d, "")},
	}[d.Name]
}

func TestEveryDialectPassesTheSuite(t *testing.T) {
	for _, dialect := range dialects.All() {
		if dialect.Name == "acp" {
			continue // its agent is a program, so its own package runs the suite
		}
		if dialect.Name == "table" {
			dialect = withWidget(dialect)
		}
		t.Run(dialect.Name, func(t *testing.T) {
			t.Parallel()
			suite := peers(dialect)
			suite.Dialect = dialect
			proxytest.Run(t, suite)
		})
	}
}

func ownRoutes(dialect proxy.Dialect, path string) func(*testing.T, proxytest.Script) upstreams.Config {
	return func(t *testing.T, script proxytest.Script) upstreams.Config {
		agent := upstreams.Config{URL: proxytest.Serve(t, dialect, script) + path, Model: "agent"}
		agent.KDCube.Tenant, agent.KDCube.Project = "default", "default"
		return agent
	}
}
