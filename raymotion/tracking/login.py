"""Let only the holder of a token into a web app, as Jupyter does. Other accounts can reach loopback too."""

import secrets

from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

REFUSAL = "This MLflow is private. Open one of the links that `raymotion ui` printed."


class TokenLogin:
    """ASGI middleware. A link with `?token=` sets a cookie, and a program sends the token as a bearer."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app = app
        self._token = token
        self._cookie = f"raymotion-{port}"  # A browser shares its cookies among a host's ports.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = None if scope["type"] == "lifespan" else self._answer(HTTPConnection(scope))
        await (answer or self._app)(scope, receive, send)

    def _answer(self, request: HTTPConnection) -> Response | None:
        """Answer in the app's place, or give None to let the request in."""
        if self._is_token(request.query_params.get("token", "")):
            response = RedirectResponse("/")  # The browser keeps the link's fragment, which names MLflow's page.
            response.set_cookie(self._cookie, self._token, httponly=True, samesite="lax")
            return response
        if self._is_token(request.headers.get("authorization", "").removeprefix("Bearer ")):
            return None
        # The browser would also send the cookie for a page on another account's port.
        own = f"http://{request.headers.get('host')}"
        if self._is_token(request.cookies.get(self._cookie, "")) and request.headers.get("origin", own) == own:
            return None
        return PlainTextResponse(REFUSAL, 401)

    def _is_token(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(), self._token.encode())
