package core

// Caller is what a request brought along that may travel on to an upstream.
// Its tokens and headers live in memory only: they are never stored and never logged.
type Caller struct {
	// Principal says whose cookies go with a call to an upstream. It is not sent.
	Principal Principal `json:"-"`
	// Roles are those that the caller's credential grants.
	Roles []string `json:",omitempty"`
	// Token and IDToken are the caller's credentials. Only an upstream that is
	// set to forward them receives them.
	Token, IDToken string
	// Headers holds the time zone and trace headers, which every upstream receives.
	Headers map[string]string
}

func (c Caller) hasTokens() bool { return c.Token != "" || c.IDToken != "" }

func (c Caller) withoutTokens() Caller {
	c.Token, c.IDToken = "", ""
	return c
}
