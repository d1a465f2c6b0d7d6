"""The session services: how a channel comes to have a session, and a session a user."""

# mypy: allow-untyped-calls

import hmac
import secrets
import time
from collections.abc import Callable
from typing import Any

from asyncua import ua
from cryptography.exceptions import InvalidSignature

from controller.access.users import Account
from controller.opcua import limits
from controller.opcua.admission import Admission
from controller.opcua.channel import ClientChannel, ServiceRequest
from controller.opcua.discovery import Discovery
from controller.opcua.session import NONCE_BYTES, Session
from controller.opcua.session_registry import Registry
from controller.opcua.standard import Codes, ServiceError
from controller.opcua.upstream import uacrypto

_DECRYPTORS: dict[str, Callable[[Any, bytes], bytes]] = {
    "http://www.w3.org/2001/04/xmlenc#rsa-1_5": uacrypto.decrypt_rsa15,
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}


class Logins:
    def __init__(self, registry: Registry, admission: Admission, discovery: Discovery) -> None:
        self._registry, self._admission, self._discovery = registry, admission, discovery

    async def create(
        self, request: ServiceRequest, asked: ua.CreateSessionParameters
    ) -> ua.CreateSessionResponse:
        channel = self._trusted(request.channel)
        # It may be followed by those of its issuers.
        if not (asked.ClientCertificate or b"").startswith(channel.certificate):
            raise ServiceError(Codes.BadSecurityChecksFailed)
        if len(asked.ClientNonce or b"") < NONCE_BYTES:
            raise ServiceError(Codes.BadNonceInvalid)
        session = self._registry.create(channel, asked.RequestedSessionTimeout)
        session.reply_bytes = asked.MaxResponseMessageSize or session.reply_bytes
        policy = channel.policy
        proof = policy.asymmetric_cryptography.signature(channel.certificate + asked.ClientNonce)
        result = ua.CreateSessionResult(
            SessionId=session.id,
            AuthenticationToken=session.token,
            RevisedSessionTimeout=ua.Double(1000 * session.timeout_s),
            ServerNonce=ua.ByteString(session.nonce),
            ServerCertificate=policy.host_certificate,
            ServerEndpoints=self._discovery.endpoints(channel, asked.EndpointUrl),
            ServerSignature=ua.SignatureData(policy.AsymmetricSignatureURI, proof),
            MaxRequestMessageSize=ua.UInt32(limits.MESSAGE_BYTES),
        )
        return ua.CreateSessionResponse(Parameters=result)

    async def activate(
        self, request: ServiceRequest, asked: ua.ActivateSessionParameters
    ) -> ua.ActivateSessionResponse:
        """Everything is checked before the session is attached to this channel or given a user."""
        channel = self._trusted(request.channel)
        session = self._registry.find(request.header.AuthenticationToken)
        if session is None or session.certificate != channel.certificate:
            raise ServiceError(Codes.BadSessionIdInvalid)
        try:
            channel.policy.asymmetric_cryptography.verify(
                channel.policy.host_certificate + session.nonce,
                asked.ClientSignature.Signature or b"",
            )
        except InvalidSignature:
            raise ServiceError(Codes.BadApplicationSignatureInvalid) from None
        name, password = self._credentials(session, asked.UserIdentityToken)
        if session.channel is not channel and not (session.account and session.client[0] == name):
            raise ServiceError(Codes.BadIdentityChangeNotSupported)
        account = await self._account(session, channel, name, password)
        if session.closed or not channel.connected:
            raise ServiceError(Codes.BadSessionIdInvalid)
        self._registry.make_room(session, account)
        session.attach(channel)
        session.account, session.password_digest = account, self._admission.digest(password)
        session.nonce, session.heard_s = secrets.token_bytes(NONCE_BYTES), time.monotonic()
        channel.has_logged_in = True
        self._registry.report()  # so that a line can be handed to this user at once
        result = ua.ActivateSessionResult(ua.ByteString(session.nonce))
        return ua.ActivateSessionResponse(Parameters=result)

    async def close(self, session: Session, delete_subscriptions: bool) -> ua.CloseSessionResponse:
        if delete_subscriptions or not session.publisher.subscriptions:
            self._registry.close(session)
        else:
            self._registry.set_aside(session)
        return ua.CloseSessionResponse()

    def _trusted(self, channel: ClientChannel) -> ClientChannel:
        if not channel.certificate:
            raise ServiceError(Codes.BadSecurityPolicyRejected)
        self._admission.admit_certificate(channel.certificate)
        channel.is_trusted = True
        return channel

    async def _account(
        self, session: Session, channel: ClientChannel, name: str, password: str
    ) -> Account:
        """A session that comes back after a lost link is not guessing, so no lock stops it."""
        same = hmac.compare_digest(self._admission.digest(password), session.password_digest)
        if same and session.client[0] == name:
            self._admission.reread()
            if account := self._registry.renew_rights(session):
                return account
        return await self._admission.admit_user(
            name, password, session.certificate, lambda: channel.connected
        )

    def _credentials(self, session: Session, token: Any) -> tuple[str, str]:
        if not isinstance(token, ua.UserNameIdentityToken):
            raise ServiceError(Codes.BadIdentityTokenRejected)
        secret = bytes(token.Password or b"")
        try:
            if token.EncryptionAlgorithm:
                # Part 4's secret: its length, the password, and the server's last nonce.
                plain = _DECRYPTORS[token.EncryptionAlgorithm](self._discovery.key, secret)
                secret = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
                if not secret.endswith(session.nonce):
                    raise ValueError("it was made for another session")
                secret = secret.removesuffix(session.nonce)
            return token.UserName or "", secret.decode()
        except (KeyError, ValueError):
            raise ServiceError(Codes.BadIdentityTokenInvalid) from None
