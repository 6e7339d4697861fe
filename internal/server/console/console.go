// Package console is the page at /console and the small API behind it. It shows
// one run in four dialects side by side, with the table rules that made each frame.
package console

import (
	"slices"

	"github.com/bytedance/sonic"
	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/plug"
)

// columnNames are the dialects whose frames the page can show as a chat.
var columnNames = []string{"agui", "hermes", "kdcube", "koder"}

// policy allows the console's own files and API, and no string to become markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

type console struct {
	*plug.Host
	columns []plug.Dialect
}

// Mount adds the console's routes. Its columns are encoded by the given dialects.
func Mount(host *plug.Host, dialects []plug.Dialect) {
	con := &console{Host: host}
	for _, dialect := range dialects {
		if dialect.Encoder != nil && slices.Contains(columnNames, dialect.Name) {
			con.columns = append(con.columns, dialect)
		}
	}
	app := host.App
	app.Get("/console", con.public(con.page))
	app.Get("/console/static/*", con.public(serveStatic))
	app.Post("/console/login", con.public(con.login))
	app.Post("/console/logout", con.public(con.logout))
	app.Get("/console/api/setup", con.private(con.setup))
	app.Get("/console/api/runs", con.private(con.recent))
	app.Get("/console/api/stream", con.private(con.stream))
	app.Post("/console/api/start", con.private(con.start))
	app.Post("/console/api/steer", con.private(con.steer))
	app.Post("/console/api/cancel", con.private(con.cancel))
	app.Post("/console/api/answer", con.private(con.answer))
}

// public adds what every route has: the headers, the browser checks and the shape of errors.
func (con *console) public(handle fiber.Handler) fiber.Handler {
	return func(c *fiber.Ctx) error {
		c.Set(fiber.HeaderContentSecurityPolicy, policy)
		c.Set(fiber.HeaderXContentTypeOptions, "nosniff")
		c.Set(fiber.HeaderReferrerPolicy, "same-origin")
		c.Set(fiber.HeaderCacheControl, "no-store")
		err := con.Admission.Browser(c)
		if err == nil {
			err = handle(c)
		}
		if err != nil {
			return con.refuse(c, err)
		}
		return nil
	}
}

func (con *console) private(handle func(*fiber.Ctx, admission.Identity) error) fiber.Handler {
	return con.public(func(c *fiber.Ctx) error {
		who, err := con.identify(c)
		if err != nil {
			return err
		}
		return handle(c, who)
	})
}

func (con *console) refuse(c *fiber.Ctx, err error) error {
	refusal := con.Refusal(err)
	refusal.SetHeaders(c.Set)
	var body struct {
		Error struct {
			Code    string `json:"code"`
			Message string `json:"message"`
		} `json:"error"`
	}
	body.Error.Code, body.Error.Message = refusal.Code, refusal.Message
	return reply(c.Status(refusal.Status), body)
}

func reply(c *fiber.Ctx, body any) error {
	data, err := sonic.ConfigStd.Marshal(body)
	if err != nil {
		return err
	}
	c.Set(fiber.HeaderContentType, fiber.MIMEApplicationJSON)
	return c.Send(data)
}

func badRequest(message string) error {
	return &admission.Refusal{Status: fiber.StatusBadRequest, Code: admission.CodeBadRequest, Message: message}
}
