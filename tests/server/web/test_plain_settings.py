from urllib.parse import urlsplit

from pacewire.participants.schedules import move_visit
from pacewire.web.setting_labels import EVERYDAY, RARE
from pacewire.web.views.setting_forms import section_fields, section_titles
from tests.fakes.inboxes import mail_server
from tests.studies import ACTOR, exported
from tests.trials import join, on


def test_every_setting_has_a_label_and_every_label_a_setting(study):
    fields = [field for section in section_titles() for field in section_fields(study.settings, section)]
    everyday = {(section, name) for section, labels in EVERYDAY.items() for name in labels}
    assert everyday <= {(field.section, field.name) for field in fields}
    assert {field.name for field in fields if (field.section, field.name) not in everyday} == set(RARE)


def test_mail_is_set_up_with_a_server_and_plain_addresses(study, admin):
    page = "/settings/notifications"
    assert "without a mail server" in admin.refused(page, {"addresses": "kim@example.org"})
    assert "Put it under" in admin.refused(page, {"urls": "kim@example.org"})
    with mail_server() as inbox:
        server = {"mail_server": "127.0.0.1", "mail_port": urlsplit(inbox.url).port, "mail_security": "none"}
        people = {"addresses": "kim@example.org, lee+trial@example.org", "mail_from": "study@example.org"}
        admin.do(page, server | people)
        assert "went to every address" in admin.do(f"{page}/test")
    assert inbox.recipients == [["kim@example.org"], ["lee+trial@example.org"]]
    assert inbox.messages[0]["from"] == "study@example.org"
    assert study.settings.reminding.mail_url == study.settings.notifications.mail_url
    admin.do(page, {"mail_user": "study", "mail_password": "hunter/2@"})
    assert "hunter" not in admin.get(page).text + str(exported(study, "audit"))


def test_the_mail_account_reaches_apprise_as_it_was_typed():
    import apprise

    from pacewire.study.notification_settings import NotificationSettings

    typed = NotificationSettings(
        mail_server="mail.example.org", mail_user="a@example.org", mail_password="p/?&%41@ #"
    )
    sender = apprise.Apprise.instantiate(f"{typed.mail_url}&to=b%40example.org")
    assert (sender.user, sender.password, sender.port) == ("a@example.org", "p/?&%41@ #", 587)
    assert (sender.smtp_host, sender.secure_mode) == ("mail.example.org", "starttls")


def test_visits_are_rows_and_a_moved_window_follows_a_new_name(study, admin):
    def rows(*visits):
        return dict(
            zip(
                ("visit_was", "visit_name", "visit_first", "visit_last"),
                zip(*visits, strict=True),
                strict=True,
            )
        )

    page = "/settings/design"
    assert "must begin after" in admin.refused(page, rows(("", "A", "0", "6"), ("", "B", "6", "12")))
    admin.do(page, rows(("", "Start", "0", "6"), ("", "End", "28", "34"), ("", "", "", "")))
    join(study, "P1", {}, last_day=60)
    move_visit(study, "P1", "End", on(40), None, actor=ACTOR)
    admin.do(page, rows(("Start", "", "0", "6"), ("End", "Week 4", "28", "34")))
    assert [(row["period"], row["end"]) for row in exported(study, "periods-by-visit")] == [
        ("Week 4", on(46))
    ]
    assert "Nothing was changed" in admin.do(page, rows(("Week 4", "Week 4", "28", "34")))
