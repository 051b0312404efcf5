# Words in the names of files and folders. They are evidence of who moves in a take: see people.py.

# A folder with one of these is an action, and not a person. Endings such as -ing and -s are allowed.
actions: >-
  balance basketball bend bow box carry catch clap climb crawl crouch cycle dance direction discuss discussion drink eat
  exercise fall fight football gait gesture golf greet hop idle jog jump kick kneel lie lift locomotion lunge march phone
  photo pick point pose pull punch purchase push raise reach run shake sit skip smoke soccer spin sport sprint squat
  stair stand step stretch swim swing talk tennis throw turn wait walk wave yoga

# With a number, these name a part of the recording, and not a person.
sessions: cam camera clip day part rep repetition round seq sequence ses session take trial view week

# Common given names, without those that are also words for motions or styles.
given_names: >-
  aaron abdul adam adrian agnes ahmad ahmed aisha akira alan albert alberto alejandro aleksandr alessandro alex alexander
  alexandra alexei alfred ali alice alicia amanda amelia amir amit amy ana anders andre andrea andreas andrei andrew andy
  angela anil anita ann anna anne anthony anton antonio arjun arthur ashley astrid barbara beatriz ben benjamin beth betty
  bianca bob boris brenda brian bruce bruno camille carl carla carlos carmen carol caroline catherine cecilia charles
  charlie charlotte chen chiara chloe chris christian christina christine christopher cindy claire clara claudia craig
  cristina dan dana daniel daniela dave david deborah deepak denis dennis diana diego dmitri donald donna dora doris
  dorothy eduardo edward elena elif elisa elizabeth ella ellen emil emily emma enrique eric erica erik erin ethan eva eve
  fabio fatima federico felix fernando fiona florian francesca francesco francisco francois frank fred gabriel gabriela
  gary george gina giovanni giulia giuseppe grace greg gregory greta hana hannah hans hao harry haruto hassan heidi helen
  helena henrik henry hiroshi hugo hui hussein ian ibrahim igor ines ingrid irene irina iris isaac isabel isabella ivan ivy
  jacob jakob james jan jane janet jason javier jean jeff jennifer jenny jens jeremy jessica jia jian jill jim jin jing
  joan joao joe johan johanna johannes john jonas jonathan jorge jose joseph josh joshua juan judy julia julian julie jun
  justin kai karen karim karl kate katherine katie keith ken kenji kevin kim klaus kyle lara lars laura lauren lea lei
  lena leo leon li liam lily lin linda ling lisa lorenzo louis louise luca lucas lucia lucy luis lukas luke magnus mallory
  manuel marc marco marcus margaret maria marie mario marta martin mary maryam mateo matt matteo matthew matthias maya mei
  melissa mia michael michelle miguel mike mikhail min ming mohamed mohammed monica muhammad mustafa nadia nancy naomi
  natalia natalie nathan neha niaj nick nicolas nicole nikolai nina noah nora olga oliver olivia omar oscar otto pablo
  paolo patricia patrick paul paula pavel pedro peggy peter petra philip philipp pierre piotr pooja priya quentin rachel
  rafael rahul raj ravi rebecca ricardo richard rita robert roberto robin rohan rosa rupert ruth ryan sakura sam samuel
  sandra sanjay sara sarah satoshi scott sean sebastian sergei sergio simon sofia sophia sophie stefan stephanie stephen
  steve steven susan sven sybil takeshi tao tatiana thomas tim tina tobias tom tomas tony trent ursula valentina vanessa
  vera victor victoria vikram vincent vladimir walter wei wendy william xavier xiao xin yan yang yara yi ying yu yuki yuri
  yusuf yvonne zara zoe
