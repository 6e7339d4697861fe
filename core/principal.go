package core

// Principal owns sessions, runs, questions and files. To any other principal
// they do not exist.
type Principal struct {
	Tenant string `json:"tenant"`
	User   string `json:"user"`
}
